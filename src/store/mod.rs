//! The shards as one cache: one budget, one order, and the locks between them.
//!
//! Rules that every function here keeps:
//! - A thread holds one shard lock at most. Under it, it may take the budget's or the expiry's
//!   lock, which lead to no other. The turn and the idle timer's lock come before a shard's.
//! - The budget counts exactly what the shards' entries are charged, plus running claims.
//! - User code that may panic runs before a change or after it, never in the middle.
//! - Whatever leaves a shard goes to a `Departures`, and is reported and dropped with no lock held.
//!
//! The store never hashes, so it does not know the hasher's type.

mod budget;
mod departures;
mod expiry;
mod fill;
mod flights;
mod idle;
mod loads;
mod modify;
mod order;
mod part;
mod read;
mod reentry;
mod remove;
mod resize;
mod room;
mod settings;
mod victims;
mod walk;
mod write;

use crossbeam_utils::CachePadded;

use budget::Budget;
pub(crate) use departures::Departures;
use expiry::Expiry;
use idle::Idle;
pub(crate) use loads::Role;
use order::Order;
use part::Part;
pub(crate) use read::Lookup;
use reentry::Inside;
pub(crate) use settings::{Config, MAX_SHARDS, Settings, default_shards};
pub(crate) use walk::Visit;
pub(crate) use write::{Write, Writer};

use crate::hash::KeyHash;
use crate::shard::{Shard, Stamp};
use crate::sync::{AtomicU64, Mutex, MutexGuard};
use crate::time::Now;
use crate::types::{Policy, RemovalCause, Stats};

type Locked<K, V> = CachePadded<Mutex<Part<K, V>>>;
type Guard<'a, K, V> = MutexGuard<'a, Part<K, V>>;

pub(crate) struct Store<K, V> {
    /// A power of two of them.
    parts: Box<[Locked<K, V>]>,
    pub settings: Settings<K, V>,
    /// `settings.is_plain()`
    plain: bool,
    budget: Budget,
    order: Order,
    expiry: Expiry,
    idle: Option<Idle>,
    /// See `room.rs`.
    turn: Mutex<()>,
    /// The next rank in the order of insertion.
    births: CachePadded<AtomicU64>,
}

impl<K, V> Store<K, V> {
    pub fn new(limit: usize, shards: usize, settings: Settings<K, V>) -> Self {
        debug_assert!(shards.is_power_of_two());
        let config = settings.config;
        let part = |_| CachePadded::new(Mutex::new(Part::new(Shard::new(), config.record_stats)));
        let idle = |timeout| Idle::new(timeout, &mut settings.time.now());
        Self {
            parts: (0..shards).map(part).collect(),
            plain: settings.is_plain(),
            budget: Budget::new(limit),
            order: Order::new(config.policy, shards),
            expiry: Expiry::new(shards),
            idle: config.clear_after_idle.map(idle),
            turn: Mutex::new(()),
            births: CachePadded::new(AtomicU64::new(1)),
            settings,
        }
    }

    /// Begins a call. Panics if the thread is in a closure that holds one of this store's locks.
    #[inline]
    pub fn enter(&self) -> &Self {
        reentry::check(std::ptr::from_ref(self).addr());
        self
    }

    /// Begins a look-up or a write, which keeps `clear_after_idle` off.
    #[inline]
    pub fn access(&self) -> &Self {
        if let Some(idle) = &self.enter().idle {
            self.note_access(idle);
        }
        self
    }

    /// To be held while the user's code runs under a shard lock.
    #[inline]
    pub fn inside(&self) -> Inside {
        Inside::new(std::ptr::from_ref(self).addr())
    }

    #[inline]
    pub fn now(&self) -> Now<'_> {
        self.settings.time.now()
    }

    /// Entries that leave with a `wanted` cause are handed back; the others are dropped.
    #[inline]
    pub fn departures(&self, wanted: &'static [RemovalCause]) -> Departures<'_, K, V> {
        Departures::new(self.settings.listener.as_ref(), wanted)
    }

    #[inline]
    fn home(&self, hash: KeyHash) -> usize {
        hash.shard(self.parts.len())
    }

    #[inline(always)]
    fn lock(&self, hash: KeyHash) -> Guard<'_, K, V> {
        self.parts[self.home(hash)].lock()
    }

    #[inline]
    fn resists_scans(&self) -> bool {
        self.settings.config.policy == Policy::ScanResistant
    }

    #[inline]
    fn slack(&self) -> u64 {
        self.order.slack(self.budget.rough_entries())
    }

    #[inline]
    fn stamp(&self, part: &Part<K, V>) -> Stamp {
        self.order.stamp(part.shard.newest_stamp(), self.slack())
    }

    pub fn shards(&self) -> usize {
        self.parts.len()
    }

    pub fn len(&self) -> usize {
        self.budget.entries()
    }

    pub fn weight(&self) -> usize {
        self.budget.weight()
    }

    pub fn limit(&self) -> usize {
        self.budget.shown_limit()
    }

    pub fn set_limit(&self, limit: usize) {
        self.budget.set_limit(limit);
    }

    pub fn stats(&self) -> Stats {
        let counts = self
            .parts
            .iter()
            .filter_map(|part| Some(***part.lock().stats.as_ref()?));
        counts.fold(Stats::default(), Stats::plus)
    }
}

#[cfg(feature = "_invariants")]
impl<K, V> Store<K, V> {
    /// Panics if an invariant does not hold. No other call may be running.
    pub fn check(&self) {
        let mut total = crate::shard::Charge::NONE;
        for (home, part) in self.parts.iter().enumerate() {
            let part = part.lock();
            let shard = &part.shard;
            shard.check();
            total = total + shard.total_charge();
            assert_eq!(part.hint, self.order.hint(home));
            assert!(self.expiry.floor() <= self.expiry.hint(home));
            for slot in shard.slots() {
                assert!(part.hint <= shard.stamp(slot));
                assert!(self.expiry.hint(home) <= shard.due(slot));
                assert_eq!(shard.debtor(shard.fingerprint(slot)), None);
            }
        }
        assert_eq!((total.weight, total.entries), (self.weight(), self.len()));
    }

    /// For each shard, how many entries it holds and whether a load is running in it.
    pub fn census(&self) -> impl Iterator<Item = (usize, bool)> {
        let parts = self.parts.iter().map(|part| part.lock());
        parts.map(|part| (part.shard.len(), !part.flights.is_empty()))
    }

    pub fn skip_stamps(&self, ticks: u64) {
        self.order.skip(ticks);
        if let [only] = &*self.parts {
            only.lock().shard.skip_stamps(ticks);
        }
    }
}
