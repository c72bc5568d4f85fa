apiVersion: v1
kind: Namespace
metadata:
  name: overlayd
  labels:
    pod-security.kubernetes.io/enforce: restricted
