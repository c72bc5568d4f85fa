# The coordinator: it has no `join`, and hands each host its share of the scenario.
version: 1
name: studio
key_file: overlay.key # (umask 077 && overlayd keygen > overlay.key), then copy it to every host
scenario: overlay.yaml
