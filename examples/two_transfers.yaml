version: 1
name: office
scenario: two_transfers.links.yaml
