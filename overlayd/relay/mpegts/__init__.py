"""MPEG transport streams, thinned by whole video frames so that the rest still decodes."""

from overlayd.relay.formats import Format
from overlayd.relay.mpegts.backlog import FrameBacklog
from overlayd.relay.mpegts.slicer import FrameSlicer
from overlayd.relay.mpegts.splicer import FrameSplicer

MPEGTS = Format(FrameSlicer, FrameBacklog, FrameSplicer)

__all__ = ["MPEGTS"]
