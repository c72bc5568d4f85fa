apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: overlayd
resources:
  - namespace.yaml
  - coordinator.yaml
  - hosts.yaml
  # These two need the Prometheus Operator; remove them otherwise.
  - podmonitor.yaml
  - prometheusrule.yaml
images:
  # Where you have pushed the image.
  - {name: localhost/overlayd, newName: registry.example.net/overlayd, newTag: latest}
secretGenerator:
  # Make both with `overlayd keygen --to FILE`. A change to either replaces the pods.
  - name: overlayd
    files: [overlay.key, api.token]
