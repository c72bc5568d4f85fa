"""Rules for the namespace of the `machine` fixture."""

from tests.deploy.tools import require, run


def load_rules(machine, rules):
    """Replaces all rules. Connection tracking keeps its entries."""
    require("nft")
    with machine.entered():
        run("nft", "-f", "-", input=f"flush ruleset\n{rules}\n")


def firewall(machine, hook, *rules):
    chain = f"chain test {{ type filter hook {hook} priority 0; {''.join(f'{rule}; ' for rule in rules)}}}"
    load_rules(machine, f"table inet test {{\n{chain}\n}}")
