# Headless, so that hosts talk to the pod itself and it sees their own addresses.
apiVersion: v1
kind: Service
metadata:
  name: overlayd-coordinator
spec:
  clusterIP: None
  # A restarted coordinator has to hear from its members before it is ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: coordinator}
  ports:
    - {name: overlay-udp, port: 7400, protocol: UDP}
    - {name: overlay-tcp, port: 7400, protocol: TCP}
    - {name: http, port: 7401}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: overlayd-coordinator
spec:
  replicas: 1
  serviceName: overlayd-coordinator
  selector:
    matchLabels: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: overlayd, app.kubernetes.io/component: coordinator}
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
            - {name: OVERLAYD_NAME, value: coordinator}
            - {name: OVERLAYD_ADVERTISE, value: overlayd-coordinator}
            - {name: OVERLAYD_STATE_DIR, value: /var/lib/overlayd}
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
            - {name: state, mountPath: /var/lib/overlayd}
      volumes:
        - name: secrets
          secret: {secretName: overlayd, defaultMode: 288} # 0440
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
