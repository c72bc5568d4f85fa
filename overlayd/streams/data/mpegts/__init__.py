"""MPEG transport streams, thinned by whole video frames so that the rest still decodes."""

from overlayd.streams.data.mpegts.backlog import FrameBacklog
from overlayd.streams.data.mpegts.demux import FrameSlicer
from overlayd.streams.data.mpegts.remux import FrameSplicer
from overlayd.transport.backlog import Format

MPEGTS = Format(FrameSlicer, FrameBacklog, FrameSplicer)

__all__ = ["MPEGTS"]
