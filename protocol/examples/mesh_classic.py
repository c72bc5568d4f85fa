from overlayd.wire.mesh_classic_messages import Pulse

MESSAGES = [Pulse("image", "h2", 0, 0, 1, 3, 40, 38, b"\x90")]
