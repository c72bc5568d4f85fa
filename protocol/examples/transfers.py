from overlayd.wire.messages.transfers import Broadcast, Holds, Receipt, Shipment, Wants

MESSAGES = [
    Shipment("image", 9001, bytes(range(32)), 1_000_000, "open"),
    Receipt("image", 9001, "receiving", 12, 10, 14, ""),
    Broadcast("radio", 9002, 0.5),
    Wants("image", 9001, 14, ((1, 10, 3),)),
    Holds("image", 9001, 10, b"\x0c"),
]
