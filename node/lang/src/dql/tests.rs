//! DQL from text to answer, over small segments in memory.
