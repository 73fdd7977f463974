//! The one limit, and how much of it is taken.
//!
//! `weight` and `entries` count what the shards hold plus what running inserts have claimed. Room
//! is claimed here before an entry is stored, and released under the lock of the shard that it
//! leaves, so nobody sees the shards hold more than `weight`. An insert that swaps an entry for one
//! of equal weight only reads.
//!
//! All writes happen under `lock`, which is what keeps a claim from racing with `set_limit`. Reads
//! outside it are `Relaxed`: they either lead to no change, or are made again under the lock.

use crossbeam_utils::CachePadded;

use crate::shard::Charge;
use crate::sync::{AtomicUsize, Mutex, Relaxed};

pub(super) struct Budget {
    totals: CachePadded<Totals>,
    /// `entries` rounded down to five binary digits. Every hit reads it, and it seldom changes.
    rough_entries: AtomicUsize,
}

struct Totals {
    /// Guards the number of running resizes. No other lock is taken, and no user code runs, while
    /// it is held.
    lock: Mutex<usize>,
    limit: AtomicUsize,
    weight: AtomicUsize,
    entries: AtomicUsize,
}

pub(super) struct Resize<'a>(&'a Budget);

impl Drop for Resize<'_> {
    fn drop(&mut self) {
        *self.0.totals.lock.lock() -= 1;
    }
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self {
            totals: CachePadded::new(Totals {
                lock: Mutex::new(0),
                limit: AtomicUsize::new(limit),
                weight: AtomicUsize::new(0),
                entries: AtomicUsize::new(0),
            }),
            rough_entries: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub fn limit(&self) -> usize {
        self.totals.limit.load(Relaxed)
    }

    #[inline]
    pub fn weight(&self) -> usize {
        self.totals.weight.load(Relaxed)
    }

    #[inline]
    pub fn entries(&self) -> usize {
        self.totals.entries.load(Relaxed)
    }

    #[inline]
    pub fn rough_entries(&self) -> usize {
        self.rough_entries.load(Relaxed)
    }

    /// How many entries of the present mean weight would fill the cache.
    pub fn entries_at_limit(&self) -> usize {
        let mean_weight = self.weight() as f64 / self.entries().max(1) as f64;
        (self.limit() as f64 / mean_weight) as usize
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.weight() == self.limit()
    }

    pub fn set_limit(&self, limit: usize) {
        let _writing = self.totals.lock.lock();
        self.totals.limit.store(limit, Relaxed);
    }

    /// Sets the limit, for a caller that evicts down to it before it drops the result.
    pub fn begin_resize(&self, limit: usize) -> Resize<'_> {
        let mut resizes = self.totals.lock.lock();
        *resizes += 1;
        self.totals.limit.store(limit, Relaxed);
        Resize(self)
    }

    /// The limit as users see it: during a resize it comes down with the weight.
    pub fn shown_limit(&self) -> usize {
        match *self.totals.lock.lock() {
            0 => self.limit(),
            _ => self.limit().max(self.weight()),
        }
    }

    /// Whether an empty cache would have room for `wanted`.
    #[inline]
    pub fn admits(&self, wanted: Charge) -> bool {
        match self.limit() {
            0 => wanted == Charge::NONE,
            limit => wanted.weight <= limit,
        }
    }

    /// Whether there is room for `wanted` in place of `held`.
    #[inline]
    pub fn fits(&self, held: Charge, wanted: Charge) -> bool {
        let others = self.weight().saturating_sub(held.weight);
        match self.limit() {
            0 => wanted == Charge::NONE && others == 0 && self.entries() <= held.entries,
            limit => others <= limit && wanted.weight <= limit - others,
        }
    }

    /// Takes `wanted` in place of `held`, if it fits.
    #[inline]
    pub fn exchange(&self, held: Charge, wanted: Charge) -> bool {
        self.fits(held, wanted) && (held == wanted || self.exchange_locked(held, wanted))
    }

    fn exchange_locked(&self, held: Charge, wanted: Charge) -> bool {
        let _writing = self.totals.lock.lock();
        let fits = self.fits(held, wanted);
        if fits {
            self.record(held, wanted);
        }
        fits
    }

    /// Takes `new` in place of `old` if `still` holds. Where that is a change, it is asked under
    /// the lock, so that two evictions cannot both answer one shortage.
    #[inline]
    pub fn trade_if(&self, old: Charge, new: Charge, still: impl FnOnce() -> bool) -> bool {
        if old == new {
            return true;
        }
        let _writing = self.totals.lock.lock();
        let trades = still();
        if trades {
            self.record(old, new);
        }
        trades
    }

    /// Gives back all of `held` but `kept`.
    #[inline]
    pub fn reduce(&self, held: Charge, kept: Charge) {
        if held != kept {
            let _writing = self.totals.lock.lock();
            self.record(held, kept);
        }
    }

    #[inline]
    pub fn release(&self, held: Charge) {
        self.reduce(held, Charge::NONE);
    }

    /// The most of `held` that its holder may keep: what lies over a lowered limit is not room.
    pub fn keepable(&self, held: Charge) -> usize {
        let excess = self.weight().saturating_sub(self.limit());
        held.weight.saturating_sub(excess)
    }

    fn record(&self, old: Charge, new: Charge) {
        let weight = self.weight() - old.weight + new.weight;
        let entries = self.entries() - old.entries + new.entries;
        self.totals.weight.store(weight, Relaxed);
        self.totals.entries.store(entries, Relaxed);

        // It lags by a step on the way down, or a count that hovers would keep writing it.
        let step = 1 << entries.max(1).ilog2().saturating_sub(4);
        let rough = entries & !(step - 1);
        let known = self.rough_entries();
        if known < rough || known - rough > step {
            self.rough_entries.store(rough, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Budget, Charge};

    #[test]
    fn rough_count_stays_near_the_true_one_and_does_not_hover_with_it() {
        let budget = Budget::new(usize::MAX);
        let check = || {
            let (rough, entries) = (budget.rough_entries(), budget.entries());
            assert!(rough.abs_diff(entries) <= entries / 16 + 1);
        };
        for _ in 0..4_096 {
            assert!(budget.exchange(Charge::NONE, Charge::one(1)));
            check();
        }
        for left in (0..4_096).rev() {
            budget.release(Charge::one(1));
            check();
            assert!(left < 4_000 || budget.rough_entries() == 4_096);
        }
    }

    #[test]
    fn mean_weight_tells_how_many_entries_would_fit() {
        let budget = Budget::new(1_000);
        for weight in [10, 30] {
            assert!(budget.exchange(Charge::NONE, Charge::one(weight)));
        }
        assert_eq!(budget.entries_at_limit(), 50);
    }

    #[test]
    fn weight_over_a_lowered_limit_cannot_be_kept() {
        let budget = Budget::new(10);
        assert!(budget.exchange(Charge::NONE, Charge::one(10)));
        assert!(budget.is_full());
        assert_eq!(budget.keepable(Charge::one(6)), 6);
        budget.set_limit(8);
        assert_eq!(budget.keepable(Charge::one(6)), 4);
    }
}
