//! One fact for each slot, which takes no memory while every entry has the usual value.

use super::cpu::prefetch;
use super::entry::Slot;
use super::slab::Moves;

pub(super) struct Column<T> {
    /// Empty, or one for each slot of the slab. Vacant slots hold `usual`.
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
    pub fn set(&mut self, slot: Slot, value: T, size: usize) {
        if let Some(cell) = self.cells.get_mut(slot as usize) {
            *cell = value;
        } else if value != self.usual {
            self.allocate(size);
            self.cells[slot as usize] = value;
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(self.cells.get(slot as usize));
    }

    pub fn follow(&mut self, moves: &Moves, size: usize) {
        if !self.cells.is_empty() {
            let old = std::mem::take(&mut self.cells);
            self.allocate(size);
            for (from, to) in moves.all() {
                self.cells[to as usize] = old[from as usize];
            }
        }
    }

    #[cold]
    fn allocate(&mut self, size: usize) {
        self.cells = vec![self.usual; size].into();
    }
}
