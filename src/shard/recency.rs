//! The shard's order: its one list, or two where `scan.rs` has added a window.

use super::Shard;
use super::entry::{Slot, Stamp};
use super::list::{End, List};
use super::slab::Slab;

impl<K, V> Shard<K, V> {
    /// Changes the list that the entry's flags put it on, whose length changes by `growth`.
    #[inline(always)]
    pub(super) fn edit_list(
        &mut self,
        slot: Slot,
        growth: isize,
        edit: impl FnOnce(&mut List, &mut Slab<K, V>),
    ) {
        let mut list = &mut self.list;
        if let Some(scan) = &mut self.scan
            && self.entries[slot].flags().in_window
        {
            scan.window_len = scan.window_len.wrapping_add_signed(growth);
            list = &mut scan.window;
        }
        edit(list, &mut self.entries);
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, slot: Slot) {
        self.edit_list(
            slot,
            -1,
            #[inline(always)]
            |list, entries| list.unlink(entries, slot),
        );
    }

    /// Links the entry as the most recent, with the shard's newest stamp.
    #[inline(always)]
    pub(super) fn link(&mut self, slot: Slot) {
        self.edit_list(
            slot,
            1,
            #[inline(always)]
            |list, entries| list.push_newest(entries, slot),
        );
        self.stamp_as_newest(slot);
    }

    /// Makes the entry the most recent.
    #[inline(always)]
    pub fn touch(&mut self, slot: Slot, stamp: Stamp) {
        self.advance_to(stamp);
        self.unlink(slot);
        self.link(slot);
    }

    pub(super) fn lists(&self) -> impl Iterator<Item = List> {
        std::iter::once(self.list).chain(self.scan.as_ref().map(|scan| scan.window))
    }

    /// Every slot, in runs of rising stamps.
    pub fn by_recency(&self) -> impl Iterator<Item = Slot> {
        self.lists()
            .flat_map(|list| list.walk(&self.entries, End::Oldest))
    }

    /// The entry nearest to one end of the order that `accept` takes.
    pub fn end(&self, end: End, mut accept: impl FnMut(Slot) -> bool) -> Option<Slot> {
        let nearest = |list: List| list.walk(&self.entries, end).find(|&slot| accept(slot));
        let ends = self.lists().filter_map(nearest);
        match end {
            End::Oldest => ends.min_by_key(|&slot| self.stamp(slot)),
            End::Newest => ends.max_by_key(|&slot| self.stamp(slot)),
        }
    }

    #[inline]
    pub fn oldest(&self) -> Option<Slot> {
        match self.scan {
            Some(_) => self.end(End::Oldest, |_| true),
            None => self.list.oldest(),
        }
    }
}
