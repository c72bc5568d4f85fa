from tests.processes import PATIENCE


async def wait_for_state(testbed, condition, patience=PATIENCE):
    """Plays the scenario's events until `condition` holds for the state that `--json` would print."""
    give_up_at = testbed.time + patience
    while not condition(state := await testbed.state()):
        assert testbed.time < give_up_at, f"timed out at {state}"
        await testbed.run_until(testbed.time + 0.2)
    return state


def delivered(state):
    return {name: flow["delivered"] for name, flow in state["flows"].items()}
