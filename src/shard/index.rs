//! Which slots are taken, and by about which hash: a tag byte for each.
//!
//! A key's hash picks a bucket of fourteen slots, so the tags are all the index there is. They are
//! small enough to stay in the processor's cache, and a look-up waits for memory only once.
//!
//! An entry whose bucket is full goes to the next one, and the buckets that it passed count it. So
//! a search stops at the first bucket that nothing has passed, and a removal leaves no tombstone
//! that would force a rebuild later.

use super::cpu::{equal_bytes, prefetch};
use super::entry::Slot;
use crate::hash::Fingerprint;

const LANES: usize = 14;
/// Entries to a bucket in a table that is full.
const LOAD: usize = 11;

/// Bytes 0 to 13 are tags, 0 for a vacant lane. The last two count the entries that passed this
/// bucket, in two classes by tag; a count that reaches 255 stays there.
#[derive(Clone, Default)]
#[repr(align(16))]
struct Bucket([u8; 16]);

impl Bucket {
    /// One bit for each lane.
    #[inline(always)]
    fn lanes_tagged(&self, tag: u8) -> u32 {
        equal_bytes(self.0, tag) & ((1 << LANES) - 1)
    }

    #[inline(always)]
    fn passed(&self, tag: u8) -> u8 {
        self.0[LANES + usize::from(tag % 2)]
    }

    #[inline]
    fn count_passing(&mut self, tag: u8, change: i8) {
        let count = &mut self.0[LANES + usize::from(tag % 2)];
        if *count != u8::MAX {
            *count = count.wrapping_add_signed(change);
        }
    }
}

#[inline(always)]
fn first_slot(bucket: usize, lanes: u32) -> Slot {
    (bucket * LANES) as Slot + lanes.trailing_zeros()
}

#[derive(Default)]
pub(super) struct Index {
    buckets: Box<[Bucket]>,
}

impl Index {
    pub fn with_capacity(entries: usize) -> Self {
        Self {
            buckets: vec![Bucket::default(); entries.div_ceil(LOAD)].into(),
        }
    }

    /// How many entries it should hold at most.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.buckets.len() * LOAD
    }

    pub fn slots(&self) -> usize {
        self.buckets.len() * LANES
    }

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() {
            0
        } else {
            bucket + 1
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(self.buckets.get(slot as usize / LANES));
    }

    /// The slot that `insert` is likely to take.
    #[inline(always)]
    pub fn likely_slot(&self, fingerprint: Fingerprint) -> Option<Slot> {
        let home = fingerprint.place(self.buckets.len());
        Some(first_slot(
            home,
            self.buckets.get(home)?.lanes_tagged(0) | 1 << LANES,
        ))
    }

    /// The first slot that `find` would try, if that is in the key's own bucket.
    #[inline(always)]
    pub fn guess(&self, fingerprint: Fingerprint) -> Option<Slot> {
        let home = fingerprint.place(self.buckets.len());
        let lanes = self.buckets.get(home)?.lanes_tagged(fingerprint.tag());
        (lanes != 0).then(|| first_slot(home, lanes))
    }

    /// The first slot filed under `fingerprint` that `accept` takes.
    #[inline(always)]
    pub fn find(
        &self,
        fingerprint: Fingerprint,
        mut accept: impl FnMut(Slot) -> bool,
    ) -> Option<Slot> {
        let tag = fingerprint.tag();
        let home = fingerprint.place(self.buckets.len());
        let mut at = home;
        loop {
            let bucket = self.buckets.get(at)?;
            let mut lanes = bucket.lanes_tagged(tag);
            while lanes != 0 {
                if accept(first_slot(at, lanes)) {
                    return Some(first_slot(at, lanes));
                }
                lanes &= lanes - 1;
            }
            if self.buckets[at].passed(tag) == 0 {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// Takes a vacant slot, of which there must be one.
    #[inline(always)]
    pub fn insert(&mut self, fingerprint: Fingerprint) -> Slot {
        let tag = fingerprint.tag();
        let mut at = fingerprint.place(self.buckets.len());
        loop {
            let bucket = &mut self.buckets[at];
            let vacant = bucket.lanes_tagged(0);
            if vacant != 0 {
                bucket.0[vacant.trailing_zeros() as usize] = tag;
                return first_slot(at, vacant);
            }
            bucket.count_passing(tag, 1);
            at = self.after(at);
        }
    }

    /// The slot must be filed under `fingerprint`.
    #[inline(always)]
    pub fn remove(&mut self, fingerprint: Fingerprint, slot: Slot) {
        let (last, lane) = (slot as usize / LANES, slot as usize % LANES);
        self.buckets[last].0[lane] = 0;
        let mut at = fingerprint.place(self.buckets.len());
        while at != last {
            self.buckets[at].count_passing(fingerprint.tag(), -1);
            at = self.after(at);
        }
    }

    /// Panics unless exactly these entries are filed, and every count is right.
    #[cfg(feature = "_invariants")]
    pub fn check(&self, entries: impl Iterator<Item = (Fingerprint, Slot)>) {
        let mut emptied = Self {
            buckets: self.buckets.clone(),
        };
        for (fingerprint, slot) in entries {
            assert_eq!(self.find(fingerprint, |s| s == slot), Some(slot));
            emptied.remove(fingerprint, slot);
        }
        for bucket in &emptied.buckets {
            assert_eq!(bucket.0[..LANES], [0; LANES]);
            assert!((0..2).all(|class| matches!(bucket.passed(class), 0 | u8::MAX)));
        }
    }
}
