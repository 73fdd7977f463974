//! What `Policy::ScanResistant` remembers of evicted keys: a lossy table of 4-byte ghosts.

use super::cpu::prefetch;
use crate::hash::Fingerprint;

const WAYS: usize = 8;
const GHOSTS_PER_ENTRY: usize = 2;

/// A key that was evicted: from which queue, and in which of that queue's epochs.
#[derive(Clone, Copy)]
pub(super) struct Ghost {
    pub from_window: bool,
    pub epoch: u8,
}

/// Newest first. A cell is 23 bits of fingerprint, the queue and the epoch, or 0.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([u32; WAYS]);

pub(super) struct History {
    sets: Box<[Set]>,
    /// The latest ghost's set and cell. It is filed with the next, when its set has been fetched.
    pending: (u32, u32),
}

/// The low bits, since the high ones choose the set.
#[inline]
fn name(fingerprint: Fingerprint) -> u32 {
    ((fingerprint.word() >> 3) & 0x7F_FFFF).max(1)
}

#[inline]
fn sets_for(entries: usize) -> usize {
    (entries * GHOSTS_PER_ENTRY).div_ceil(WAYS).max(2)
}

impl History {
    #[cold]
    pub fn new(entries: usize) -> Self {
        Self {
            sets: vec![Set::default(); sets_for(entries)].into(),
            pending: (0, 0),
        }
    }

    /// Starts afresh if the shard has doubled or halved since the table was made.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        let sets = sets_for(entries);
        if sets > self.sets.len() * 2 || sets * 2 < self.sets.len() {
            *self = Self::new(entries);
        }
    }

    #[inline]
    fn place(&self, fingerprint: Fingerprint) -> usize {
        fingerprint.place(self.sets.len())
    }

    /// Starts to fetch the sets for a `remember` and for a `recall` of this key.
    #[inline]
    pub fn prefetch(&self, fingerprint: Fingerprint) {
        prefetch(self.sets.get(self.pending.0 as usize));
        prefetch(self.sets.get(self.place(fingerprint)));
    }

    #[inline]
    pub fn remember(&mut self, fingerprint: Fingerprint, ghost: Ghost) {
        let cell =
            (name(fingerprint) << 9) + (u32::from(ghost.from_window) << 8) + u32::from(ghost.epoch);
        let next = (self.place(fingerprint) as u32, cell);
        let (set, mut cell) = std::mem::replace(&mut self.pending, next);
        // Each ghost moves one way back, up to the first gap or off the end.
        for way in &mut self.sets[set as usize].0 {
            cell = std::mem::replace(way, cell);
            if cell == 0 {
                break;
            }
        }
    }

    #[inline]
    pub fn recall(&mut self, fingerprint: Fingerprint) -> Option<Ghost> {
        let mut ways = self.sets[self.place(fingerprint)].0.iter_mut();
        let cell = std::mem::take(ways.find(|cell| **cell >> 9 == name(fingerprint))?);
        Some(Ghost {
            from_window: cell & (1 << 8) != 0,
            epoch: cell as u8,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{Fingerprint, Ghost, History};

    /// How many of the last `entries` ghosts the table gives back, after many more.
    fn recalled(history: &mut History, entries: usize) -> usize {
        let mut random = fastrand::Rng::with_seed(1);
        let mut evict = |_| {
            let key = Fingerprint::from_word(random.u32(..));
            let (from_window, epoch) = (random.bool(), random.u8(..));
            history.remember(key, Ghost { from_window, epoch });
            (key, (from_window, epoch))
        };
        let ghosts: Vec<_> = (0..entries * 4).map(&mut evict).collect();
        let mut recall = |key| history.recall(key).map(|g| (g.from_window, g.epoch));
        let latest = ghosts.iter().rev().take(entries);
        latest
            .filter(|&&(key, ghost)| recall(key) == Some(ghost) && recall(key).is_none())
            .count()
    }

    #[test]
    fn nearly_all_recent_ghosts_are_recalled_once() {
        assert!(recalled(&mut History::new(1_000), 1_000) > 950);
    }

    #[test]
    fn table_is_made_anew_when_the_shard_has_doubled_or_halved() {
        let sets = [496, 500, 2_000, 2_004].map(|entries| {
            let mut history = History::new(1_000);
            history.fit(entries);
            history.sets.len()
        });
        assert_eq!(sets, [124, 250, 250, 501]);
    }
}
