//! A shard's table of the loads that are running for its keys.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::flight::{Flight, Ticket};
use crate::hash::{Fingerprint, KeyHash};

/// The key's fingerprint, and the flight's address.
type Id = (Fingerprint, usize);

fn id<V>(ticket: &Ticket<V>) -> Id {
    (
        ticket.hash.fingerprint(),
        Arc::as_ptr(&ticket.flight).addr(),
    )
}

/// Stays in the table until its leader ends it, so that nobody else has a key to drop.
pub(super) struct Record<K, V> {
    key: K,
    flight: Arc<Flight<V>>,
    /// Nobody may join, and the result may not be stored. A key has one record at most that is not.
    void: bool,
}

#[expect(clippy::box_collection, reason = "one word in every shard, not three")]
pub(super) struct Flights<K, V>(Option<Box<BTreeMap<Id, Record<K, V>>>>);

impl<K, V> Flights<K, V> {
    pub fn new() -> Self {
        Self(None)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|table| table.is_empty())
    }

    fn valid<Q>(&mut self, hash: KeyHash, key: &Q) -> Option<&mut Record<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let ids = (hash.fingerprint(), 0)..=(hash.fingerprint(), usize::MAX);
        let mut records = self.0.as_mut()?.range_mut(ids).map(|(_, record)| record);
        records.find(|record| !record.void && record.key.borrow() == key)
    }

    pub fn joinable<Q>(&mut self, hash: KeyHash, key: &Q) -> Option<&Arc<Flight<V>>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.valid(hash, key).map(|record| &record.flight)
    }

    pub fn start(&mut self, hash: KeyHash, key: K) -> Ticket<V> {
        let ticket = Ticket::new(hash);
        let record = Record {
            key,
            flight: Arc::clone(&ticket.flight),
            void: false,
        };
        self.0.get_or_insert_default().insert(id(&ticket), record);
        ticket
    }

    pub fn is_valid(&self, ticket: &Ticket<V>) -> bool {
        let record = self.0.as_ref().and_then(|table| table.get(&id(ticket)));
        record.is_some_and(|record| !record.void)
    }

    pub fn end(&mut self, ticket: &Ticket<V>) -> Option<Record<K, V>> {
        self.0.as_mut()?.remove(&id(ticket))
    }

    #[inline]
    pub fn void<Q>(&mut self, hash: KeyHash, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if !self.is_empty()
            && let Some(record) = self.valid(hash, key)
        {
            record.void = true;
        }
    }

    pub fn void_ticket(&mut self, ticket: &Ticket<V>) {
        if let Some(record) = self.0.as_mut().and_then(|table| table.get_mut(&id(ticket))) {
            record.void = true;
        }
    }

    pub fn void_all(&mut self) {
        for record in self.0.iter_mut().flat_map(|table| table.values_mut()) {
            record.void = true;
        }
    }
}
