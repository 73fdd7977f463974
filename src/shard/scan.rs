//! `Policy::ScanResistant`: a window for new keys, in front of a main queue for proven ones.
//!
//! - A new key enters the *window*. If it is used there, it moves on to the *main* queue when it
//!   reaches the window's end. If not, it is evicted, so a scan passes through the window alone.
//! - The main queue is the shard's ordinary list, run as a clock: an entry that reaches the end
//!   with uses left gives one up and goes round again.
//! - A key that returns after its eviction from the window goes straight to the main queue, but
//!   only if it is more recent than that queue's oldest. That keeps most of a loop resident.
//! - A key that returns just after its eviction shows which queue was a little too short, and the
//!   window's target size moves that way. One that returns later, but that LRU would have kept,
//!   lengthens the window a little. A window of nearly the whole shard behaves as LRU.
//!
//! The rest of the cache meets this in `note_use`, `choose_victim`, `note_eviction` and `admit`.
//! The state is made by the first eviction, so under the other policies it never exists.

use super::entry::Flags;
use super::history::{Ghost, History};
use super::list::List;
use super::{Shard, Slot, Stamp};
use crate::hash::Fingerprint;

/// Bounds the work of one eviction.
const MOST_MOVES: usize = 64;
/// An epoch ends when a queue has evicted this fraction of the shard's entries.
const EPOCHS_PER_TURNOVER: usize = 16;
/// How many of the window's epochs are dated. Divides 256.
const DATED_EPOCHS: usize = 64;
/// The target is counted in this fraction of an entry.
const UNIT: usize = 32;

#[derive(Clone, Copy, Default)]
struct Epoch {
    number: u8,
    evictions_left: u32,
}

/// In this order, all that an insert writes lies in one cache line.
#[repr(C, align(64))]
pub(super) struct Scan {
    pub window: List,
    pub window_len: usize,
    /// The size that the window should have, in `UNIT`s.
    target: usize,
    /// Of the main queue and of the window.
    epochs: [Epoch; 2],
    pub history: History,
    /// The stamp of the first victim in each recent epoch of the window.
    dates: [Stamp; DATED_EPOCHS],
}

impl Scan {
    #[cold]
    fn new(entries: usize) -> Box<Self> {
        Box::new(Self {
            window: List::EMPTY,
            window_len: 0,
            target: entries.saturating_mul(UNIT) / 8,
            epochs: Default::default(),
            history: History::new(entries),
            dates: [0; DATED_EPOCHS],
        })
    }

    /// Follows the size of the shard.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        self.history.fit(entries);
        let (least, most) = (entries / 64, entries - entries / 64);
        self.target = self.target.max(least * UNIT).min(most.saturating_mul(UNIT));
    }

    #[inline]
    fn remember(
        &mut self,
        fingerprint: Fingerprint,
        from_window: bool,
        stamp: Stamp,
        entries: usize,
    ) {
        let epoch = &mut self.epochs[usize::from(from_window)];
        if epoch.evictions_left == 0 {
            epoch.evictions_left = (entries / EPOCHS_PER_TURNOVER).max(1) as u32;
            epoch.number = epoch.number.wrapping_add(1);
            if from_window {
                self.dates[usize::from(epoch.number) % DATED_EPOCHS] = stamp;
            }
        }
        epoch.evictions_left -= 1;
        let epoch = epoch.number;
        self.history
            .remember(fingerprint, Ghost { from_window, epoch });
    }

    /// Learns from a returning key, and tells whether it belongs in the main queue, whose oldest
    /// entry has the stamp `main_oldest`.
    #[inline]
    fn learn(&mut self, ghost: Ghost, main_oldest: Option<Stamp>, entries: usize) -> bool {
        let Ghost { from_window, epoch } = ghost;
        let present = self.epochs[usize::from(from_window)].number;
        let age = usize::from(present.wrapping_sub(epoch));
        let used = self.dates[usize::from(epoch) % DATED_EPOCHS];
        let proven = from_window && age < DATED_EPOCHS && Some(used) > main_oldest;
        // If the whole main queue is more recent, as in a loop, LRU would have kept that instead.
        let lru_keeps = proven && self.window_len + age * (entries / EPOCHS_PER_TURNOVER) < entries;
        self.target = match (age < 2, from_window) {
            (true, true) => self.target.saturating_add(UNIT),
            (true, false) => self.target.saturating_sub(UNIT),
            (false, _) if lru_keeps => self.target.saturating_add(2),
            // Distant reuse is of no use to the window.
            (false, _) => self.target.saturating_sub(1),
        };
        proven
    }
}

impl<K, V> Shard<K, V> {
    /// Counts a use, and tells whether the entry is in the window, which is kept in LRU order.
    #[inline(always)]
    pub fn note_use(&mut self, slot: Slot) -> bool {
        let entry = &mut self.entries[slot];
        let mut flags = entry.flags();
        if flags.uses < Flags::MOST_USES {
            flags.uses += 1;
            entry.set_flags(flags);
        }
        flags.in_window
    }

    /// The flags that a new entry starts with.
    #[inline(always)]
    pub(super) fn admit(&mut self, fingerprint: Fingerprint) -> Flags {
        let Some(scan) = &mut self.scan else {
            return Flags::default();
        };
        let proven = scan.history.recall(fingerprint).is_some_and(|ghost| {
            let main_oldest = self.list.oldest().map(|slot| self.stamp(slot));
            let scan = self.scan.as_mut();
            scan.is_some_and(|scan| scan.learn(ghost, main_oldest, self.len as usize))
        });
        Flags {
            uses: 0,
            in_window: !proven,
        }
    }

    /// The entry to evict, which is not `keep`. `next_stamp` turns the shard's newest stamp into
    /// one for an entry that goes round again.
    #[inline]
    pub fn choose_victim(
        &mut self,
        keep: Option<Slot>,
        next_stamp: impl Fn(Stamp) -> Stamp,
    ) -> Option<Slot> {
        let entries = self.len();
        self.scan
            .get_or_insert_with(|| Scan::new(entries))
            .fit(entries);

        let mut moves = 0;
        loop {
            let scan = self.scan.as_ref()?;
            let (first, second) = if scan.window_len >= (scan.target / UNIT).max(1) {
                (scan.window, self.list)
            } else {
                (self.list, scan.window)
            };
            let oldest = |queue: List| queue.oldest_but(&self.entries, keep);
            let slot = oldest(first).or_else(|| oldest(second))?;

            let Flags { uses, in_window } = self.entries[slot].flags();
            if uses == 0 || moves == MOST_MOVES {
                return Some(slot);
            }
            self.advance_to(next_stamp(self.newest));
            self.unlink(slot);
            self.entries[slot].set_flags(Flags {
                uses: if in_window { 0 } else { uses - 1 },
                in_window: false,
            });
            self.link(slot);
            moves += 1;
        }
    }

    /// Remembers an entry that is about to be evicted.
    #[inline(always)]
    pub fn note_eviction(&mut self, slot: Slot) {
        let stamp = self.stamp(slot);
        if let Some(scan) = &mut self.scan {
            let entry = &self.entries[slot];
            scan.remember(
                entry.fingerprint(),
                entry.flags().in_window,
                stamp,
                self.len as usize,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Ghost, Scan, UNIT};

    const ENTRIES: usize = 1_600;

    /// The change in the target, and whether the key goes to the main queue, for one that was used
    /// at stamp 50 and evicted `age` epochs ago, with a quarter of the shard in the window.
    fn lesson(from_window: bool, age: u8, main_oldest: u64) -> (isize, bool) {
        let mut scan = Scan::new(ENTRIES);
        let epoch = 70;
        scan.window_len = ENTRIES / 4;
        scan.dates[6] = 50;
        scan.epochs[usize::from(from_window)].number = epoch + age;
        let before = scan.target as isize;
        let proven = scan.learn(Ghost { from_window, epoch }, Some(main_oldest), ENTRIES);
        (scan.target as isize - before, proven)
    }

    #[test]
    fn key_that_returns_at_once_lengthens_the_queue_that_evicted_it() {
        assert_eq!(lesson(true, 1, 49), (UNIT as isize, true));
        assert_eq!(lesson(false, 1, 49), (-(UNIT as isize), false));
    }

    #[test]
    fn later_key_lengthens_the_window_only_if_lru_would_have_kept_it() {
        assert_eq!([2, 11].map(|age| lesson(true, age, 49)), [(2, true); 2]);
        assert_eq!(lesson(true, 12, 49), (-1, true));
        assert_eq!(lesson(true, 2, 50), (-1, false));
        assert_eq!(lesson(true, 64, 49), (-1, false));
    }

    #[test]
    fn each_queue_keeps_a_sixty_fourth_of_the_shard() {
        let mut scan = Scan::new(ENTRIES);
        for (target, fitted) in [(0, 25), (usize::MAX, ENTRIES - 25)] {
            scan.target = target;
            scan.fit(ENTRIES);
            assert_eq!(scan.target, fitted * UNIT);
        }
    }
}
