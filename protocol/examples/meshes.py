from overlayd.wire.messages.meshes import Blocked, EdgePlan, Enacted, MeshPlan, Need

MESSAGES = [
    Need("uplink:h2", "mesh:image@h2>h3", 1.5),
    MeshPlan("image", 9001, 2.0, 1, (500, 1, 3)),
    EdgePlan("image", "h3", 9001, 1.5, b"\x05"),
    Enacted("image", "h2", 0.5, 0.75),
    Blocked("image", "h2", "h3", True),
]
