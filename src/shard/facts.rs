//! Reading and writing an entry's weight, deadlines and debt.

use super::Shard;
use super::entry::{Charge, Slot, Terms, Times};
use super::extras::Debt;
use crate::hash::Fingerprint;
use crate::time::{Micros, NEVER};

impl<K, V> Shard<K, V> {
    /// Whether every entry has `Terms::PLAIN` and no debt.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.extras.is_none()
    }

    #[inline]
    pub fn terms(&self, slot: Slot) -> Terms {
        self.extras.as_ref().map_or(Terms::PLAIN, |e| e.terms(slot))
    }

    /// Also ends the entry's debt.
    #[inline]
    pub fn set_terms(&mut self, slot: Slot, terms: &Terms) {
        if !self.is_plain() || *terms != Terms::PLAIN {
            let size = self.entries.size();
            self.extras
                .get_or_insert_default()
                .set_terms(slot, terms, size);
        }
    }

    pub fn set_times(&mut self, slot: Slot, times: &Times) {
        if !self.is_plain() || *times != Times::NONE {
            let size = self.entries.size();
            self.extras
                .get_or_insert_default()
                .set_times(slot, times, size);
        }
    }

    #[inline]
    pub fn due(&self, slot: Slot) -> Micros {
        self.extras.as_ref().map_or(NEVER, |e| e.due.get(slot))
    }

    #[inline]
    pub fn refresh_due(&self, slot: Slot) -> Micros {
        self.extras
            .as_ref()
            .map_or(NEVER, |e| e.refreshes.get(slot))
    }

    /// Moves the entry's deadline to `idle_deadline`, or as near as its TTL allows.
    pub fn postpone(&mut self, slot: Slot, idle_deadline: Micros) {
        if let Some(extras) = &mut self.extras {
            let due = idle_deadline.min(extras.caps.get(slot));
            extras.due.set(slot, due, self.entries.size());
        }
    }

    /// The earliest deadline.
    pub fn first_due(&self) -> Micros {
        self.extras.as_ref().map_or(NEVER, |e| e.due.earliest())
    }

    /// An entry with that deadline.
    pub fn first_to_die(&self) -> Option<Slot> {
        self.extras.as_ref()?.due.earliest_slot()
    }

    /// What the budget holds for this entry: its weight, unless it has a debt.
    #[inline]
    pub fn charge(&self, slot: Slot) -> Charge {
        self.extras
            .as_ref()
            .map_or(Charge::one(1), |e| e.charge(slot))
    }

    /// What the budget holds for all entries, in constant time.
    pub fn total_charge(&self) -> Charge {
        let entries = self.len();
        match &self.extras {
            Some(extras) => extras.total_charge(entries),
            None => Charge {
                weight: entries,
                entries,
            },
        }
    }

    /// Records that the budget holds only `paid` for an entry that has no debt yet.
    pub fn start_debt(&mut self, slot: Slot, paid: Charge) {
        self.extras
            .get_or_insert_default()
            .debts
            .push(Debt { slot, paid });
    }

    pub fn end_debt(&mut self, slot: Slot) {
        if let Some(extras) = &mut self.extras {
            extras.end_debt(slot);
        }
    }

    /// An entry with this fingerprint that has a debt.
    pub fn debtor(&self, fingerprint: Fingerprint) -> Option<Slot> {
        let mut slots = self.extras.as_ref()?.debts.iter().map(|debt| debt.slot);
        slots.find(|&slot| self.entries[slot].fingerprint() == fingerprint)
    }
}
