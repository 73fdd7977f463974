//! A cache's settings, and the terms that they give to each write.

use std::sync::Arc;
use std::time::Duration;

use crate::shard::{Terms, Times};
use crate::sync::{MODELLED, cores};
use crate::time::{Micros, NEVER, Now, Timebase, micros};
use crate::types::{Options, Policy, RemovalCause};

type EntryFn<K, V, R> = Arc<dyn Fn(&K, &V) -> R + Send + Sync>;
pub(crate) type Listener<K, V> = Arc<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

pub(crate) const MAX_SHARDS: usize = 1024;

/// The settings that are plain values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Config {
    pub policy: Policy,
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    pub refresh_after: Option<Duration>,
    pub clear_after_idle: Option<Duration>,
    pub sweep_every: Option<Duration>,
    pub track_insertion: bool,
    pub record_stats: bool,
}

pub(crate) struct Settings<K, V> {
    pub config: Config,
    pub time: Timebase,
    pub weigher: Option<EntryFn<K, V, usize>>,
    pub expire_after: Option<EntryFn<K, V, Option<Duration>>>,
    pub listener: Option<Listener<K, V>>,
}

impl<K, V> Default for Settings<K, V> {
    fn default() -> Self {
        Self {
            config: Config::default(),
            time: Timebase::default(),
            weigher: None,
            expire_after: None,
            listener: None,
        }
    }
}

impl<K, V> Clone for Settings<K, V> {
    fn clone(&self) -> Self {
        Self {
            config: self.config,
            time: self.time.clone(),
            weigher: self.weigher.clone(),
            expire_after: self.expire_after.clone(),
            listener: self.listener.clone(),
        }
    }
}

/// Enough shards that threads seldom meet, as long as each holds enough entries that its oldest
/// is usually old enough to evict.
pub(crate) fn default_shards(limit: usize, policy: Policy) -> usize {
    const MIN_ENTRIES: usize = 256;
    // A limit in bytes does not tell the number of entries, and the scan-resistant policy needs
    // a few dozen in each shard to learn from.
    let per_core = if policy == Policy::ScanResistant {
        8
    } else {
        32
    };
    let most = if MODELLED { 2 } else { cores() * per_core };
    1 << (limit / MIN_ENTRIES).clamp(1, most.min(MAX_SHARDS)).ilog2()
}

#[inline]
fn span(setting: Option<Duration>) -> Micros {
    setting.map_or(NEVER, micros)
}

impl<K, V> Settings<K, V> {
    /// Whether a write without options gets `Terms::PLAIN`.
    pub fn is_plain(&self) -> bool {
        let config = &self.config;
        self.weigher.is_none()
            && self.expire_after.is_none()
            && config.time_to_live.is_none()
            && config.time_to_idle.is_none()
            && config.refresh_after.is_none()
            && !config.track_insertion
    }

    /// The weight and deadlines of a write, or `None` if it would be dead at once.
    #[inline]
    pub fn terms(&self, key: &K, value: &V, options: Options, now: &mut Now) -> Option<Terms> {
        let weigh = || self.weigher.as_ref().map_or(1, |weigh| weigh(key, value));
        let weight = options.weight.unwrap_or_else(weigh);
        let ttl = options
            .ttl
            .or_else(|| self.expire_after.as_ref()?(key, value))
            .or(self.config.time_to_live);
        if [ttl, self.config.time_to_idle].contains(&Some(Duration::ZERO)) {
            return None;
        }
        let times = Times {
            refresh: now.after(span(self.config.refresh_after)),
            own_ttl: options.ttl.map_or(0, |ttl| micros(ttl).max(1)),
            ..self.deadlines(now.after(span(ttl)), self.idle_deadline(now))
        };
        Some(Terms {
            weight,
            times,
            ..Terms::PLAIN
        })
    }

    #[inline]
    pub fn idle_deadline(&self, now: &mut Now) -> Micros {
        now.after(span(self.config.time_to_idle))
    }

    /// Packs a TTL deadline and an idle deadline.
    #[inline]
    pub fn deadlines(&self, ttl: Micros, idle: Micros) -> Times {
        let idles = self.config.time_to_idle.is_some();
        Times {
            due: ttl.min(idle),
            cap: if idles { ttl } else { NEVER },
            ..Times::NONE
        }
    }

    /// Unpacks the TTL deadline.
    pub fn ttl_deadline(&self, times: &Times) -> Micros {
        match self.config.time_to_idle {
            Some(_) => times.cap,
            None => times.due,
        }
    }
}
