from overlayd.wire.messages.mesh_classic import Carries, Pulse

# The note {4: 2, -5: 100}: the sender's label for receiver 4's flow is now 2, and it draws 100 bit/s of it.
MESSAGES = [
    Pulse("image", "h2", 0, 0, 1, 3, 40, 40, b"\x94\x04\x02\xfb\x64"),
    Carries("image", "h2", "h3", 0.25),
]
