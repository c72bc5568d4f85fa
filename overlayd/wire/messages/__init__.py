"""Every message of the protocol, with its code. protocol/README.md says what each one means.

A message states the current value of something, so only the latest one for each subject matters. New
fields go at the end and have a default.
"""

from overlayd.wire.bounds import Strain, Tolerance, Unmet
from overlayd.wire.message_type import MessageType
from overlayd.wire.messages.broker import BROKER_TYPES, BrokerMessage
from overlayd.wire.messages.membership import (
    MAX_PARTS,
    PART_BYTES,
    Adopted,
    AskDigest,
    AskOverview,
    Clock,
    DigestPart,
    Distance,
    Fed,
    Greeting,
    Join,
    Measure,
    OverviewPart,
    ProfilePart,
    SharePart,
    Suspicion,
    Usage,
)
from overlayd.wire.messages.mesh_classic import MESH_CLASSIC_TYPES, MeshClassicMessage
from overlayd.wire.messages.meshes import MESH_TYPES, MeshMessage
from overlayd.wire.messages.pricing import (
    Bid,
    Claim,
    Demand,
    Grant,
    Offer,
    PriceUpdate,
    Quote,
    RateReport,
    Supply,
)
from overlayd.wire.messages.topics import Appraisal, Carriage, Proposal, TopicMessage
from overlayd.wire.messages.transfers import TRANSFER_TYPES, TransferMessage
from overlayd.wire.messages.transport import (
    MAX_GAPS,
    AskTrain,
    Fits,
    Gaps,
    Open,
    Overhead,
    RandomLoss,
    Reading,
    Reminder,
    Verdict,
    Witness,
)
from overlayd.wire.routes import Reached, Route

__all__ = [
    "MAX_GAPS",
    "MAX_PARTS",
    "MESSAGE_TYPES",
    "PART_BYTES",
    "Adopted",
    "AskDigest",
    "AskOverview",
    "AskTrain",
    "Bid",
    "Claim",
    "Clock",
    "ControlMessage",
    "Demand",
    "DigestPart",
    "Distance",
    "Fed",
    "Fits",
    "Gaps",
    "Grant",
    "Greeting",
    "Join",
    "Measure",
    "MeasureMessage",
    "MembershipMessage",
    "Message",
    "Offer",
    "Open",
    "Overhead",
    "OverviewPart",
    "PriceUpdate",
    "ProfilePart",
    "Quote",
    "RandomLoss",
    "RateReport",
    "Reading",
    "RelayMessage",
    "Reminder",
    "SharePart",
    "Subject",
    "Supply",
    "Suspicion",
    "Usage",
    "Verdict",
    "Witness",
    "subject_of",
]  # fmt: skip

MembershipMessage = (
    Join
    | SharePart
    | Adopted
    | Suspicion
    | Clock
    | ProfilePart
    | Measure
    | Distance
    | Fed
    | Usage
    | AskOverview
    | AskDigest
    | DigestPart
    | OverviewPart
    | Route
    | Unmet
)
ControlMessage = (
    Claim
    | Grant
    | Supply
    | Offer
    | Demand
    | Bid
    | Quote
    | RateReport
    | PriceUpdate
    | Strain
    | Tolerance
    | TopicMessage
    | MeshMessage
    | MeshClassicMessage
)
RelayMessage = Open | Gaps | Fits | AskTrain | Reminder | RandomLoss | Overhead
MeasureMessage = Reading | Witness | Verdict
Message = (
    MembershipMessage
    | ControlMessage
    | RelayMessage
    | MeasureMessage
    | Reached
    | TransferMessage
    | BrokerMessage
)
Subject = tuple[object, ...]


MESSAGE_TYPES: dict[type[Message], MessageType] = {
    Join: MessageType(1, 0),
    SharePart: MessageType(2, 1),
    Adopted: MessageType(3, 0),
    Suspicion: MessageType(4, 1),
    Clock: MessageType(5, 0),
    ProfilePart: MessageType(6, 1),
    Measure: MessageType(7, 1),
    Distance: MessageType(8, 1),
    Fed: MessageType(9, 1),
    Usage: MessageType(10, 1),
    AskOverview: MessageType(11, 0),
    AskDigest: MessageType(12, 0),
    DigestPart: MessageType(13, 1),
    OverviewPart: MessageType(14, 1),
    Claim: MessageType(16, 2),
    Grant: MessageType(17, 2),
    Supply: MessageType(18, 1),
    Offer: MessageType(24, 1),
    Demand: MessageType(25, 1),
    Bid: MessageType(26, 2),
    Quote: MessageType(27, 2),
    RateReport: MessageType(32, 1, periodic=True),
    PriceUpdate: MessageType(33, 1, periodic=True),
    Strain: MessageType(40, 2),
    Tolerance: MessageType(41, 2),
    Unmet: MessageType(42, 1),
    Open: MessageType(48, 1),
    Gaps: MessageType(49, 1, periodic=True),
    Fits: MessageType(50, 1, periodic=True),
    AskTrain: MessageType(51, 1),
    Reading: MessageType(52, 1, periodic=True),
    Witness: MessageType(53, 2, periodic=True),
    Verdict: MessageType(54, 2, periodic=True),
    Route: MessageType(56, 1),
    Reached: MessageType(57, 0, periodic=True),
    Reminder: MessageType(58, 1, periodic=True),
    RandomLoss: MessageType(59, 1, periodic=True),
    Overhead: MessageType(60, 1),
    Proposal: MessageType(64, 1),
    Appraisal: MessageType(65, 2),
    Carriage: MessageType(66, 1),
}
MESSAGE_TYPES.update(
    [*MESH_TYPES.items(), *MESH_CLASSIC_TYPES.items(), *TRANSFER_TYPES.items(), *BROKER_TYPES.items()]
)


def subject_of(message: Message) -> Subject:
    """What the message is about: a later message with the same subject replaces it."""
    code, subject_fields, _ = MESSAGE_TYPES[type(message)]
    return (code, *message[:subject_fields])
