//! One fact for each slot, which takes no memory while every entry has the usual value.

use super::entry::Slot;

pub(super) struct Column<T> {
    /// Empty, or as long as the slab's capacity. Vacant slots hold `usual`.
    cells: Box<[T]>,
    usual: T,
}

impl<T: Copy + PartialEq> Column<T> {
    pub fn new(usual: T) -> Self {
        Self {
            cells: Box::default(),
            usual,
        }
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> T {
        *self.cells.get(slot as usize).unwrap_or(&self.usual)
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: T, capacity: usize) {
        if let Some(cell) = self.cells.get_mut(slot as usize) {
            *cell = value;
        } else if value != self.usual {
            self.allocate(capacity);
            self.cells[slot as usize] = value;
        }
    }

    /// Mirrors the slab's `swap_remove`.
    #[inline]
    pub fn swap_remove(&mut self, slot: Slot, last: Slot) {
        if !self.cells.is_empty() {
            self.cells[slot as usize] = self.cells[last as usize];
            self.cells[last as usize] = self.usual;
        }
    }

    pub fn set_capacity(&mut self, capacity: usize) {
        if !self.cells.is_empty() {
            self.allocate(capacity);
        }
    }

    #[cold]
    fn allocate(&mut self, capacity: usize) {
        let kept = self.cells.iter().copied();
        let mut cells = Vec::with_capacity(capacity);
        cells.extend(kept.take(capacity));
        cells.resize(capacity, self.usual);
        self.cells = cells.into();
    }
}
