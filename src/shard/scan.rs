//! `Policy::ScanResistant`: a window for new keys, in front of a main queue for proven ones.
//!
//! - A new key enters the *window*. If it is used there, it moves on to the *main* queue when it
//!   reaches the window's end. If not, it is evicted, so a scan passes through the window alone.
//! - The main queue is the shard's ordinary list, run as a clock: an entry that reaches the end
//!   with uses left gives one up and goes round again.
//! - A key that returns after its eviction from the window goes straight to the main queue, but
//!   only if it is more recent than that queue's oldest. That keeps most of a loop resident.
//! - A key that returns just after its eviction shows which queue was a little too short, and the
//!   window's target size moves that way. A window of nearly the whole shard behaves as LRU.
//!
//! The rest of the shard meets this in three places: `note_use`, `choose_victim` and `admit`.
//! The state is made by the first eviction, so under the other policies it never exists.

use super::history::{Ghost, History};
use super::list::{End, List};
use super::{Shard, Slot, Stamp};
use crate::hash::Fingerprint;

/// The entry's flags: how many uses it has left, and its queue.
const USES: u32 = 0b011;
pub(super) const IN_WINDOW: u32 = 0b100;

const MOST_USES: u32 = 2;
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
    evictions_left: usize,
}

pub(super) struct Scan {
    pub window: List,
    pub window_len: usize,
    /// The size that the window should have, in `UNIT`s.
    target: usize,
    history: History,
    /// Of the main queue and of the window.
    epochs: [Epoch; 2],
    /// The stamp of the first victim in each recent epoch of the window.
    dates: [Stamp; DATED_EPOCHS],
}

impl Scan {
    fn new(entries: usize) -> Self {
        Self {
            window: List::EMPTY,
            window_len: 0,
            target: entries.saturating_mul(UNIT) / 8,
            history: History::default(),
            epochs: Default::default(),
            dates: [0; DATED_EPOCHS],
        }
    }

    /// Follows the size of the shard.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        self.history.fit(entries);
        let (least, most) = (entries / 64, entries - entries / 64);
        self.target = self.target.clamp(least * UNIT, most.saturating_mul(UNIT));
    }

    fn remember(
        &mut self,
        fingerprint: Fingerprint,
        from_window: bool,
        stamp: Stamp,
        entries: usize,
    ) {
        let epoch = &mut self.epochs[usize::from(from_window)];
        if epoch.evictions_left == 0 {
            epoch.evictions_left = (entries / EPOCHS_PER_TURNOVER).max(1);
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

    /// Learns from a returning key. For one that the window evicted, tells about when it was used.
    fn recall(&mut self, fingerprint: Fingerprint) -> Option<Stamp> {
        let Ghost { from_window, epoch } = self.history.recall(fingerprint)?;
        let age = self.epochs[usize::from(from_window)]
            .number
            .wrapping_sub(epoch);
        self.target = match (age < 2, from_window) {
            (true, true) => self.target.saturating_add(UNIT),
            (true, false) => self.target.saturating_sub(UNIT),
            // Distant reuse is of no use to the window.
            (false, _) => self.target.saturating_sub(1),
        };
        let dated = from_window && usize::from(age) < DATED_EPOCHS;
        dated.then(|| self.dates[usize::from(epoch) % DATED_EPOCHS])
    }
}

impl<K, V> Shard<K, V> {
    #[inline]
    pub(super) fn scan(&self) -> Option<&Scan> {
        self.extras.as_ref()?.scan.as_deref()
    }

    #[inline]
    pub(super) fn scan_mut(&mut self) -> Option<&mut Scan> {
        self.extras.as_mut()?.scan.as_deref_mut()
    }

    /// Counts a use, and tells whether the entry is in the window, which is kept in LRU order.
    #[inline]
    pub fn note_use(&mut self, slot: Slot) -> bool {
        let word = &mut self.entries[slot as usize].word;
        if *word & USES < MOST_USES {
            *word += 1;
        }
        *word & IN_WINDOW != 0
    }

    /// The flags that a new entry starts with.
    #[inline(always)]
    pub(super) fn admit(&mut self, fingerprint: Fingerprint) -> u32 {
        match self.scan() {
            Some(_) => self.admit_by_history(fingerprint),
            None => 0,
        }
    }

    #[inline(never)]
    fn admit_by_history(&mut self, fingerprint: Fingerprint) -> u32 {
        let last_used = self.scan_mut().and_then(|scan| scan.recall(fingerprint));
        let beats_main = |used| {
            self.list
                .oldest()
                .is_none_or(|slot| used > self.stamp(slot))
        };
        if last_used.is_some_and(beats_main) {
            0
        } else {
            IN_WINDOW
        }
    }

    /// The entry to evict, which is not `keep`; it is remembered, but still in the shard.
    /// `next_stamp` turns the shard's newest stamp into one for an entry that goes round again.
    #[inline(never)]
    pub fn choose_victim(
        &mut self,
        keep: Option<Slot>,
        next_stamp: impl Fn(Stamp) -> Stamp,
    ) -> Option<Slot> {
        let entries = self.len();
        let scan = &mut self.extras.get_or_insert_default().scan;
        scan.get_or_insert_with(|| Box::new(Scan::new(entries)))
            .fit(entries);

        let mut moves = 0;
        loop {
            let scan = self.scan()?;
            let window_is_full = scan.window_len >= (scan.target / UNIT).max(1);
            let queues = if window_is_full {
                [scan.window, self.list]
            } else {
                [self.list, scan.window]
            };
            let oldest = |queue: List| {
                queue
                    .walk(&self.entries, End::Oldest)
                    .find(|&slot| Some(slot) != keep)
            };
            let slot = queues.into_iter().find_map(oldest)?;

            let word = self.entries[slot as usize].word;
            let (fingerprint, in_window) = (Fingerprint::from_word(word), word & IN_WINDOW != 0);
            if word & USES == 0 || moves == MOST_MOVES {
                let stamp = self.stamp(slot);
                self.scan_mut()?
                    .remember(fingerprint, in_window, stamp, entries);
                return Some(slot);
            }
            self.advance_to(next_stamp(self.newest));
            self.unlink(slot);
            self.entries[slot as usize].word = if in_window {
                fingerprint.word()
            } else {
                word - 1
            };
            self.link(slot);
            moves += 1;
        }
    }
}
