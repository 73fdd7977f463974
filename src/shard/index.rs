//! A hash table from fingerprints to slots, in which a look-up usually reads one cache line.
//!
//! A bucket holds twelve slots with a tag byte each. An entry whose bucket is full goes to the
//! next one, and the buckets that it passed count it. So a search stops at the first bucket that
//! nothing has passed, and a removal leaves no tombstone that would force a rebuild later.

use super::cpu::{equal_bytes, prefetch};
use super::entry::Slot;
use crate::hash::Fingerprint;

const LANES: usize = 12;
/// Entries to a bucket when the slab is full.
const LOAD: usize = 8;

#[derive(Clone, Default)]
#[repr(C, align(64))]
struct Bucket {
    /// Bytes 0 to 11 are tags, 0 for a vacant lane. Bytes 12 to 15 count the entries that passed
    /// this bucket, in four classes by tag; a count that reaches 255 stays there.
    bytes: [u8; 16],
    slots: [Slot; LANES],
}

/// A set of lanes, one bit each.
struct Lanes(u32);

impl Iterator for Lanes {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lane = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}

impl Bucket {
    #[inline(always)]
    fn lanes_tagged(&self, tag: u8) -> Lanes {
        Lanes(equal_bytes(self.bytes, tag) & ((1 << LANES) - 1))
    }

    #[inline(always)]
    fn passed(&self, tag: u8) -> u8 {
        self.bytes[LANES + usize::from(tag % 4)]
    }

    #[inline]
    fn count_passing(&mut self, tag: u8, change: i8) {
        let count = &mut self.bytes[LANES + usize::from(tag % 4)];
        if *count != u8::MAX {
            *count = count.wrapping_add_signed(change);
        }
    }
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

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() {
            0
        } else {
            bucket + 1
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, fingerprint: Fingerprint) {
        prefetch(self.buckets.get(fingerprint.place(self.buckets.len())));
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
            for lane in bucket.lanes_tagged(tag) {
                if accept(bucket.slots[lane]) {
                    return Some(bucket.slots[lane]);
                }
            }
            if bucket.passed(tag) == 0 {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// The table must hold fewer entries than its capacity.
    #[inline(always)]
    pub fn insert(&mut self, fingerprint: Fingerprint, slot: Slot) {
        let tag = fingerprint.tag();
        let mut at = fingerprint.place(self.buckets.len());
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(lane) = bucket.lanes_tagged(0).next() {
                bucket.bytes[lane] = tag;
                bucket.slots[lane] = slot;
                return;
            }
            bucket.count_passing(tag, 1);
            at = self.after(at);
        }
    }

    /// The slot must be filed under `fingerprint`.
    #[inline(always)]
    pub fn remove(&mut self, fingerprint: Fingerprint, slot: Slot) {
        let tag = fingerprint.tag();
        let mut at = fingerprint.place(self.buckets.len());
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(lane) = bucket.lanes_tagged(tag).find(|&l| bucket.slots[l] == slot) {
                bucket.bytes[lane] = 0;
                return;
            }
            bucket.count_passing(tag, -1);
            at = self.after(at);
        }
    }

    /// Panics unless exactly these entries are filed, and every count is right.
    #[cfg(feature = "_invariants")]
    pub fn check(
        &self,
        stale: Option<(Fingerprint, Slot)>,
        fingerprints: impl Iterator<Item = Fingerprint>,
    ) {
        let mut emptied = Self {
            buckets: self.buckets.clone(),
        };
        for (fingerprint, slot) in fingerprints.zip(0..).chain(stale) {
            assert_eq!(self.find(fingerprint, |s| s == slot), Some(slot));
            emptied.remove(fingerprint, slot);
        }
        for bucket in &emptied.buckets {
            assert_eq!(bucket.lanes_tagged(0).count(), LANES);
            assert!((0..4).all(|class| matches!(bucket.passed(class), 0 | u8::MAX)));
        }
    }
}
