"""The whole channel: `acquire` finds its paths in one slot, and `ChannelTracker` follows them."""

from mmwfilter.tracking.channel.acquisition import acquire
from mmwfilter.tracking.channel.tracker import ChannelTracker

__all__ = ["ChannelTracker", "acquire"]
