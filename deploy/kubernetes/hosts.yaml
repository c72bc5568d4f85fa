# Leads a pod to the API of the host on its own node.
apiVersion: v1
kind: Service
metadata:
  name: overlayd-local
spec:
  internalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: host}
  ports:
    - {name: http, port: 7401}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: overlayd-host
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: host}
  template:
    metadata:
      labels: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: host}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: overlayd
          # kustomization.yaml replaces it. A bare name would be looked for in a public registry.
          image: localhost/overlayd
          args: [run]
          env:
            - name: OVERLAYD_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: OVERLAYD_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: OVERLAYD_JOIN, value: overlayd-coordinator}
            - {name: OVERLAYD_HTTP, value: "0.0.0.0:7401"}
            - {name: OVERLAYD_KEY_FILE, value: /etc/overlayd/overlay.key}
            - {name: OVERLAYD_TOKEN_FILE, value: /etc/overlayd/api.token}
            - {name: OVERLAYD_LOG_FORMAT, value: json}
          ports:
            - {name: overlay-udp, containerPort: 7400, protocol: UDP}
            - {name: overlay-tcp, containerPort: 7400, protocol: TCP}
            - {name: http, containerPort: 7401}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: a throttled host looks silent to its partners.
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /etc/overlayd, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: overlayd, defaultMode: 288} # 0440
