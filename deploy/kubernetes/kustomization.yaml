apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: overlayd
resources:
  - namespace.yaml
  - coordinator.yaml
  - hosts.yaml
  # Needs the Prometheus Operator; remove it otherwise.
  - podmonitor.yaml
images:
  # Where you have pushed the image.
  - {name: overlayd, newName: registry.example.net/overlayd, newTag: latest}
secretGenerator:
  # Make both with `overlayd keygen --to FILE`. A change to either replaces the pods.
  - name: overlayd
    files: [overlay.key, api.token]
