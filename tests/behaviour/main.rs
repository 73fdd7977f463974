//! What a user can observe of the cache, by example. Each module covers one topic.

mod api;
mod background;
mod filling;
mod insertion;
mod limit;
mod loading;
mod order;
mod panics;
mod reentry;
mod removals;
mod snapshots;
mod stats;
mod support;
mod time;
mod worked_examples;
mod writing;
