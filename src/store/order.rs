//! One order over all shards: the stamps that date each use, and where the oldest entry is.
//!
//! Every stamp comes from one counter, so no more than `n` entries lie within `n` ticks of each
//! other. That turns a *slack* in ticks into a bound on the error in rank. With no slack each use
//! takes one tick from the counter, and the order is exact. With slack, four things are relaxed:
//!
//! | what | by | saves |
//! | --- | --- | --- |
//! | an insert evicts from its own shard if that has an old enough entry | 1/8 | a second lock |
//! | a hit leaves a young entry where it is | 1/4, or 1/8 where hits are not deferred | relinking |
//! | a thread takes ticks in blocks, and drops a block that has grown stale | 1/32 | writing the counter |
//! | a few hits in each shard are stamped late | 1/32 | waiting for memory |
//!
//! These are shares of the number of entries, and add up to less than half. The first is the slack.

use crossbeam_utils::CachePadded;

use crate::shard::{MOST_DEFERRED, Stamp};
use crate::sync::{Acquire, AtomicU64, MODELLED, Relaxed, Release, cores, thread_number};
use crate::types::Policy;

/// A cache of up to this many entries has no slack.
const EXACT_UP_TO: usize = 256;
const LARGEST_BLOCK: u64 = 256;

/// The hint of a shard that is known to be empty.
pub(super) const EMPTY: Stamp = Stamp::MAX;

pub(super) struct Order {
    strict: bool,
    defers_from: usize,
    /// The first stamp not given out. `Relaxed`: its own order of changes is the order of uses.
    ticks: CachePadded<AtomicU64>,
    /// A power of two of them, shared among the threads by their numbers.
    blocks: Box<[CachePadded<Block>]>,
    /// For each shard, a stamp that none of its entries is older than. Written under its lock.
    hints: Box<[AtomicU64]>,
    /// A stamp that no entry at all is older than. `Relaxed`: a stale value is just a lower one.
    floor: CachePadded<AtomicU64>,
}

/// `Relaxed`: two threads that race on a block repeat a stamp, which the slack absorbs.
#[derive(Default)]
struct Block {
    next: AtomicU64,
    end: AtomicU64,
}

/// Where the next victim is.
pub(super) enum Oldest {
    Here,
    /// In that shard, if its oldest entry turns out no younger than `bar`.
    There {
        shard: usize,
        bar: Stamp,
    },
    Nowhere,
}

impl Order {
    pub fn new(policy: Policy, shards: usize) -> Self {
        let strict = policy == Policy::StrictLru;
        let blocks = match (strict, shards) {
            (true, _) | (_, 1) => 0,
            _ if MODELLED => 1,
            _ => (cores() * 4).next_power_of_two().min(shards),
        };
        Self {
            strict,
            defers_from: if policy == Policy::Lru && shards > 1 {
                (shards * (MOST_DEFERRED - 1) * 32).max(EXACT_UP_TO + 1)
            } else {
                usize::MAX
            },
            ticks: CachePadded::new(AtomicU64::new(1)),
            blocks: (0..blocks).map(|_| CachePadded::default()).collect(),
            hints: (0..shards).map(|_| AtomicU64::new(EMPTY)).collect(),
            floor: CachePadded::default(),
        }
    }

    #[inline]
    pub fn slack(&self, entries: usize) -> u64 {
        if self.strict || entries <= EXACT_UP_TO {
            0
        } else {
            entries as u64 / 8
        }
    }

    /// Whether the shards' deferred hits are too few to matter to the order.
    #[inline]
    pub fn defers_hits(&self, entries: usize) -> bool {
        entries >= self.defers_from
    }

    /// The first stamp not given out, if there are several shards.
    #[inline]
    pub fn present(&self) -> Stamp {
        self.ticks.load(Relaxed)
    }

    /// The same for any number of shards: a lone one counts by itself, from its `newest`.
    #[inline]
    pub fn present_for(&self, newest: Stamp) -> Stamp {
        if self.hints.len() == 1 {
            newest + 1
        } else {
            self.present()
        }
    }

    /// Whether a hit may leave an entry where it is, in a cache that defers hits.
    #[inline]
    pub fn is_young(&self, stamp: Stamp, present: Stamp, entries: usize) -> bool {
        stamp + entries as u64 / 4 >= present
    }

    #[inline(always)]
    pub fn stamp(&self, newest: Stamp, slack: u64) -> Stamp {
        if self.hints.len() == 1 {
            return newest + 1;
        }
        if slack == 0 {
            return self.ticks.fetch_add(1, Relaxed);
        }
        let block = &self.blocks[thread_number() & (self.blocks.len() - 1)];
        let mut stamp = block.next.load(Relaxed);
        if stamp >= block.end.load(Relaxed) || stamp + slack / 4 < self.ticks.load(Relaxed) {
            stamp = self.renew(block, slack);
        }
        block.next.store(stamp + 1, Relaxed);
        stamp
    }

    #[cold]
    fn renew(&self, block: &Block, slack: u64) -> Stamp {
        // Small enough that a block for each core does not make the others stale.
        let len = (slack / 2 / self.blocks.len() as u64).clamp(1, LARGEST_BLOCK);
        let first = self.ticks.fetch_add(len, Relaxed);
        block.end.store(first + len, Relaxed);
        first
    }

    /// `Release`: whoever skips a shard on this word must see the room that was freed in it.
    #[inline]
    pub fn publish(&self, shard: usize, oldest: Stamp) {
        self.hints[shard].store(oldest, Release);
    }

    /// Whether a shard's oldest entry is known to be old enough, without a look at the others.
    #[inline]
    pub fn is_old(&self, stamp: Stamp, slack: u64) -> bool {
        self.hints.len() == 1 || (slack != 0 && stamp <= self.floor.load(Relaxed) + slack)
    }

    /// Compares `candidate`, the oldest that shard `home` can give up, with the other shards.
    pub fn oldest(&self, home: usize, candidate: Option<Stamp>, slack: u64) -> Oldest {
        if candidate.is_some_and(|stamp| self.is_old(stamp, slack)) {
            return Oldest::Here;
        }
        let (mut shard, mut first, mut second) = (home, EMPTY, EMPTY);
        for (at, hint) in self.hints.iter().enumerate() {
            let hint = hint.load(Acquire);
            if hint < second && at != home {
                second = hint.max(first);
                if hint < first {
                    (shard, first) = (at, hint);
                }
            }
        }
        let own = candidate.unwrap_or(EMPTY);
        let floor = first.min(own);
        if floor == EMPTY {
            return Oldest::Nowhere;
        }
        if slack != 0 && floor > self.floor.load(Relaxed) {
            self.floor.store(floor, Relaxed);
        }
        if own <= floor + slack {
            return Oldest::Here;
        }
        let bar = second.min(own).saturating_add(slack);
        Oldest::There { shard, bar }
    }

    /// A shard other than `home` that may hold entries, looking from any number onwards.
    pub fn occupied(&self, home: usize, from: usize) -> Option<usize> {
        let shards = self.hints.len();
        let mut ring = (0..shards).map(|step| from.wrapping_add(step) % shards);
        ring.find(|&shard| shard != home && self.hints[shard].load(Acquire) != EMPTY)
    }

    #[cfg(feature = "_invariants")]
    pub fn hint(&self, shard: usize) -> Stamp {
        self.hints[shard].load(Relaxed)
    }

    /// Lets the counter run as if there had been that many uses.
    #[cfg(feature = "_invariants")]
    pub fn skip(&self, ticks: u64) {
        self.ticks.fetch_add(ticks, Relaxed);
    }
}

/// Each share in the table at the top, at its edge.
#[cfg(test)]
mod tests {
    use super::{Oldest, Order, Policy, Relaxed};

    #[test]
    fn slack_is_an_eighth_of_a_large_cache_that_is_not_strict() {
        let order = Order::new(Policy::Lru, 4);
        assert_eq!([256, 257, 800].map(|len| order.slack(len)), [0, 32, 100]);
        assert_eq!(Order::new(Policy::StrictLru, 4).slack(800), 0);
    }

    #[test]
    fn entry_is_young_among_the_newest_quarter() {
        let order = Order::new(Policy::Lru, 4);
        assert!(order.is_young(800, 1_000, 800));
        assert!(!order.is_young(799, 1_000, 800));
    }

    #[test]
    fn hits_are_deferred_once_those_waiting_are_a_thirty_second_of_the_entries() {
        let order = Order::new(Policy::Lru, 4);
        assert!(order.defers_hits(512) && !order.defers_hits(511));
    }

    #[test]
    fn lone_shard_counts_by_itself() {
        let order = Order::new(Policy::Lru, 1);
        assert_eq!((order.present_for(7), order.stamp(7, 100)), (8, 8));
        assert_eq!(Order::new(Policy::Lru, 2).present_for(7), 1);
    }

    #[test]
    fn thread_uses_its_block_of_stamps_until_that_ends_or_grows_stale() {
        // Two blocks, so each has a quarter of the slack.
        let order = Order::new(Policy::Lru, 2);
        assert!((1..=100).all(|expected| order.stamp(0, 400) == expected));
        assert_eq!(order.present(), 101);
        assert_eq!((order.stamp(0, 400), order.present()), (101, 201));
        order.ticks.fetch_add(1, Relaxed);
        assert_eq!(order.stamp(0, 400), 102);
        order.ticks.fetch_add(2, Relaxed);
        assert_eq!(order.stamp(0, 400), 204);
    }

    #[test]
    fn own_entry_is_old_enough_within_the_slack_of_the_oldest() {
        let order = Order::new(Policy::Lru, 4);
        order.publish(1, 500);
        order.publish(2, 1_000);
        assert!(!order.is_old(600, 100));
        assert!(matches!(order.oldest(0, Some(600), 100), Oldest::Here));
        assert!(matches!(
            order.oldest(0, Some(601), 100),
            Oldest::There { shard: 1, bar: 701 }
        ));
        // The search has left the floor behind, which a cache with no slack must not go by.
        assert!(order.is_old(600, 100) && !order.is_old(601, 100));
        assert!(!order.is_old(500, 0));
    }
}
