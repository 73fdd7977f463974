//! Sizes, statistics and the getters of the settings.

use std::time::Duration;

use super::Cache;
use crate::store::Config;
use crate::types::{Policy, Stats};

/// # Size and settings
impl<K, V, S> Cache<K, V, S> {
    /// The number of entries, with the dead ones that have not been removed yet.
    #[must_use]
    pub fn len(&self) -> usize {
        self.store().len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries, with the room that running inserts have claimed.
    ///
    /// It is never above the limit, except from a [`set_limit`](Self::set_limit) that lowers the
    /// limit until the next insert.
    #[must_use]
    pub fn weight(&self) -> usize {
        self.store().weight()
    }

    /// The most weight that the cache holds.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.store().limit()
    }

    /// Changes the limit in constant time. Nothing is evicted until the next insert.
    pub fn set_limit(&self, limit: usize) {
        self.store().set_limit(limit);
    }

    /// Changes the limit and evicts down to it: the dead first, then the least recently used.
    ///
    /// Meanwhile other threads see the limit come down with the weight, never below it.
    pub fn resize(&self, limit: usize) {
        self.store().resize(limit);
    }

    /// The counts so far. They stay 0 without [`record_stats`](crate::Builder::record_stats).
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.store().stats()
    }

    /// The number of shards.
    #[must_use]
    pub fn shards(&self) -> usize {
        self.shared.store.shards()
    }

    /// What hashes the keys.
    #[inline]
    #[must_use]
    pub fn hasher(&self) -> &S {
        &self.shared.front.hasher
    }

    fn config(&self) -> &Config {
        &self.shared.store.settings.config
    }
}

macro_rules! getters {
    ($($name:ident: $kind:ty),*) => {
        impl<K, V, S> Cache<K, V, S> {$(
            #[doc = concat!(
                "The setting of [`Builder::", stringify!($name), "`](crate::Builder::", stringify!($name), ")."
            )]
            #[must_use]
            pub fn $name(&self) -> $kind {
                self.config().$name
            }
        )*}
    };
}

getters! {
    policy: Policy,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
    refresh_after: Option<Duration>,
    clear_after_idle: Option<Duration>,
    sweep_every: Option<Duration>,
    track_insertion: bool,
    record_stats: bool
}
