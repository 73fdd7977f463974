//! Making room for one write, by evicting from any shard.
//!
//! The weight of each victim becomes the writer's *claim*: it stays counted in the budget, so no
//! other insert can take it, and every eviction brings the writer nearer to its goal.
//!
//! Two heavy writers can empty the cache and each hold half of what they need. So a writer that
//! finds nothing left to evict gives up its claim and queues for the *turn*. Only the holder of
//! the turn waits while it has a claim, and all other claims end as entries or are given up.

use super::Store;
use super::departures::Departures;
use super::order::Oldest;
use super::part::Part;
use crate::shard::{Charge, Slot, Stamp};
use crate::sync::{MutexGuard, yield_now};
use crate::time::Now;
use crate::types::RemovalCause;

/// Must be declared after the `Departures`, so that no listener runs while room is claimed.
pub(super) struct Room<'a, K, V> {
    store: &'a Store<K, V>,
    home: usize,
    /// Evict strictly by recency, whatever the policy.
    exact: bool,
    claim: Charge,
    evictions: u64,
    /// Shards that `Task::Thin` has been tried on since the last eviction.
    probes: usize,
    turn: Option<MutexGuard<'a, ()>>,
}

pub(super) enum Step {
    /// The budget now holds what was wanted, in place of the kept entry's charge.
    Granted,
    /// No eviction could make enough room.
    TooHeavy,
    /// Unlock, call `go`, and start again.
    Leave(Errand),
}

pub(super) struct Errand {
    task: Task,
    kept: Charge,
    wanted: Charge,
    /// A younger victim may have come after the kept entry was itself evicted or removed.
    youngest: Stamp,
}

enum Task {
    RemoveDead {
        shard: usize,
    },
    /// Evict the shard's oldest entry, unless it is younger than `bar`.
    Evict {
        shard: usize,
        bar: Stamp,
    },
    /// Evict the policy's choice, unless the shard has fewer entries than `least`.
    Thin {
        shard: usize,
        least: usize,
    },
    Wait,
}

impl<'a, K, V> Room<'a, K, V> {
    #[inline]
    pub fn new(store: &'a Store<K, V>, home: usize, exact: bool) -> Self {
        Self {
            store,
            home,
            exact,
            claim: Charge::NONE,
            evictions: 0,
            probes: 0,
            turn: None,
        }
    }

    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// Does what can be done under the lock of the home shard. `keep` is the live entry that is
    /// being rewritten, just made the most recent. It is never evicted.
    #[inline]
    pub fn make(
        &mut self,
        part: &mut Part<K, V>,
        keep: Option<Slot>,
        wanted: Charge,
        now: &mut Now,
        out: &mut Departures<K, V>,
    ) -> Step {
        let budget = &self.store.budget;
        let kept = keep.map_or(Charge::NONE, |slot| part.shard.charge(slot));
        loop {
            if self.exchange(kept, wanted) {
                return Step::Granted;
            }
            if !budget.admits(wanted) {
                return Step::TooHeavy;
            }
            let victim = match self.choose(part, keep, now) {
                Ok(victim) => victim,
                Err(task) => {
                    let stamp = keep.map_or(Stamp::MAX, |slot| part.shard.stamp(slot));
                    return Step::Leave(Errand {
                        task,
                        kept,
                        wanted,
                        youngest: stamp.saturating_add(self.store.slack()),
                    });
                }
            };
            // An older entry may have been passed over because it was just removed.
            if budget.fits(self.claim + kept, wanted) {
                continue;
            }
            let cause = part.cause(victim, RemovalCause::Evicted, now);
            let stores_new = keep.is_none() && wanted.entries == 1;
            if stores_new && self.swap(part.shard.charge(victim), wanted) {
                out.push(self.store.oust(self.home, part, victim, cause), cause);
                return Step::Granted;
            }
            self.evict(part, (victim, cause), kept, wanted, out);
            if keep.is_none() {
                part.shard.shrink();
            }
            self.store.refresh_hint(self.home, part, self.slack());
        }
    }

    #[inline]
    fn exchange(&mut self, besides_claim: Charge, wanted: Charge) -> bool {
        let granted = self
            .store
            .budget
            .exchange(self.claim + besides_claim, wanted);
        if granted {
            self.claim = Charge::NONE;
        }
        granted
    }

    /// Takes `wanted` in place of the claim and a victim, if that is both enough and needed.
    #[inline]
    fn swap(&mut self, victim: Charge, wanted: Charge) -> bool {
        let (budget, held) = (&self.store.budget, self.claim + victim);
        let suits = || budget.fits(held, wanted) && !budget.fits(self.claim, wanted);
        let granted = budget.fits(held, wanted) && budget.trade_if(held, wanted, suits);
        if granted {
            self.claim = Charge::NONE;
        }
        granted
    }

    /// Shrinks as the evictions add up, since the budget still counts the victims.
    #[inline]
    fn slack(&self) -> u64 {
        if self.exact {
            0
        } else {
            self.store.slack().saturating_sub(self.evictions)
        }
    }

    /// A victim in the home shard, or what to do elsewhere.
    #[inline]
    fn choose(
        &mut self,
        part: &mut Part<K, V>,
        keep: Option<Slot>,
        now: &mut Now,
    ) -> Result<Slot, Task> {
        let Store { expiry, order, .. } = self.store;
        if now.reached(expiry.floor()) {
            if let Some(slot) = self.dead_in(self.home, part, now) {
                return Ok(slot);
            }
            if let Some(shard) = expiry.suspect(self.home, now.get()) {
                return Err(Task::RemoveDead { shard });
            }
        }
        if self.store.resists_scans() && !self.exact {
            return self.choose_by_size(part, keep);
        }
        self.store.settle_order(part);
        let candidate = part.shard.oldest().filter(|&slot| Some(slot) != keep);
        let stamp = candidate.map(|slot| part.shard.stamp(slot));
        match order.oldest(self.home, stamp, self.slack()) {
            Oldest::Here => candidate.ok_or(Task::Wait),
            Oldest::There { shard, bar } => Err(Task::Evict { shard, bar }),
            Oldest::Nowhere => Err(Task::Wait),
        }
    }

    /// `Policy::ScanResistant` ranks entries within a shard only, so the shards are kept at about
    /// one size: a shard that is clearly below the mean grows at the cost of one that is not.
    #[inline(never)]
    fn choose_by_size(&mut self, part: &mut Part<K, V>, keep: Option<Slot>) -> Result<Slot, Task> {
        const MOST_PROBES: usize = 8;
        let store = self.store;
        let spare = part.shard.len() - usize::from(keep.is_some());
        if spare == 0 || store.is_underfull(part) {
            self.probes += 1;
            let from = (part.shard.newest_stamp() as usize).wrapping_add(self.probes * 7);
            if let Some(shard) = store.order.occupied(self.home, from) {
                let least = if self.probes > MOST_PROBES {
                    0
                } else {
                    store.mean_entries()
                };
                return Err(Task::Thin { shard, least });
            }
        }
        store.policy_victim(part, keep).ok_or(Task::Wait)
    }

    /// A dead entry of the shard. If it has none, its hint is put right.
    fn dead_in(&self, shard: usize, part: &Part<K, V>, now: &mut Now) -> Option<Slot> {
        let dead = part.first_dead(now);
        if dead.is_none() {
            self.store.expiry.raise(shard, part.shard.first_due());
        }
        dead
    }

    /// Adds the victim's weight to the claim, as far as needed; the rest is room for others at
    /// once. Spares the victim if another eviction has just made the room.
    fn evict(
        &mut self,
        part: &mut Part<K, V>,
        (victim, cause): (Slot, RemovalCause),
        kept: Charge,
        wanted: Charge,
        out: &mut Departures<K, V>,
    ) {
        let budget = &self.store.budget;
        let need = wanted.weight.saturating_sub(kept.weight);
        let held = self.claim + part.shard.charge(victim);
        let weight = budget.keepable(held).min(need);
        let claim = if weight < held.weight || need == 0 {
            let entries = held.entries.min(weight).min(1);
            Charge { weight, entries }
        } else {
            held
        };
        if !budget.trade_if(held, claim, || !budget.fits(self.claim + kept, wanted)) {
            return;
        }
        self.claim = claim;
        out.push(part.evict(victim, cause), cause);
        self.evictions += 1;
        self.probes = 0;
    }

    /// Runs an errand. No shard lock may be held.
    #[inline(never)]
    pub fn go(&mut self, errand: Errand, now: &mut Now, out: &mut Departures<K, V>) {
        let (task, kept, wanted) = (errand.task, errand.kept, errand.wanted);
        let (Task::RemoveDead { shard } | Task::Evict { shard, .. } | Task::Thin { shard, .. }) =
            task
        else {
            return self.wait();
        };
        let part = &mut *self.store.parts[shard].lock();
        let victim = match task {
            Task::Evict { bar, .. } => {
                self.store.settle_order(part);
                let oldest = part.shard.oldest();
                oldest.filter(|&slot| part.shard.stamp(slot) <= bar)
            }
            Task::Thin { least, .. } if part.shard.len() < least => None,
            Task::Thin { .. } => self.store.policy_victim(part, None),
            _ => self.dead_in(shard, part, now),
        };
        if let Some(victim) = victim
            && part.shard.stamp(victim) <= errand.youngest
            && !self.store.budget.fits(self.claim + kept, wanted)
        {
            let cause = part.cause(victim, RemovalCause::Evicted, now);
            self.evict(part, (victim, cause), kept, wanted, out);
            part.shard.shrink();
        }
        if let Task::RemoveDead { .. } = task {
            // Or the next insert would come here in vain.
            self.store.expiry.raise(shard, part.shard.first_due());
        } else {
            self.store.refresh_hint(shard, part, 0);
        }
    }

    #[cold]
    fn wait(&mut self) {
        if self.turn.is_some() {
            yield_now();
        } else {
            self.store.budget.release(std::mem::take(&mut self.claim));
            self.turn = Some(self.store.turn.lock());
        }
    }
}

impl<K, V> Drop for Room<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        self.store.budget.release(self.claim);
    }
}
