//! The steps of a load that need the shard's lock.

use std::borrow::Borrow;
use std::sync::Arc;
use std::time::Duration;

use super::Store;
use super::departures::Departures;
use crate::flight::{Flight, Ticket};
use crate::hash::KeyHash;
use crate::shard::Times;
use crate::time::micros;
use crate::types::RemovalCause;

/// The longest that a failed reload delays the next.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// What a loading call is to do.
pub(crate) enum Role<V> {
    Hit(V),
    Wait(Arc<Flight<V>>),
    /// Load the key; the value is the current one, if this is a reload.
    Lead(Ticket<V>, Option<V>),
}

impl<K, V> Store<K, V> {
    /// `first` is false when the call is back after a wait, and has been counted already.
    pub fn begin_load<Q>(&self, hash: KeyHash, key: &Q, first: bool) -> Role<V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
        V: Clone,
    {
        let mut now = self.now();
        // Declared before the guard, so that unwinding drops the copy after it.
        let mut current = None;
        let mut part = self.lock(hash);
        let running = part.flights.joinable(hash, key).cloned();
        let found = part
            .find(hash, key)
            .filter(|&slot| !part.is_dead(slot, &mut now));
        let mut reloads = false;
        if let Some(slot) = found {
            current = Some(part.shard.value(slot).clone());
            reloads = running.is_none() && now.reached(part.shard.refresh_due(slot));
            self.restart_idle(&mut part, slot, &mut now);
            let stamp = part.shard.stamp(slot);
            self.hit(&mut part, slot, stamp);
            part.count(|stats| stats.hits -= u64::from(!first));
        } else {
            part.count(|stats| stats.misses += u64::from(first));
        }
        if let Some(value) = current.take_if(|_| !reloads) {
            return Role::Hit(value);
        }
        match running {
            Some(flight) => Role::Wait(flight),
            None => Role::Lead(part.flights.start(hash, key.to_owned()), current),
        }
    }

    /// Removes the entry that a reload found no longer to exist.
    pub fn forget<Q>(&self, ticket: &Ticket<V>, key: &Q, out: &mut Departures<K, V>)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut part = self.lock(ticket.hash);
        if part.flights.is_valid(ticket)
            && let Some(slot) = self.find_live(&mut part, ticket.hash, key, &mut self.now(), out)
        {
            self.discard(&mut part, slot, RemovalCause::Removed, out);
        }
    }

    /// Puts off the next reload of an entry whose reload has failed.
    pub fn delay_reload<Q>(&self, ticket: &Ticket<V>, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let Some(refresh_after) = self.settings.config.refresh_after else {
            return;
        };
        let refresh = self.now().after(micros(refresh_after.min(RETRY_AFTER)));
        let mut part = self.lock(ticket.hash);
        if part.flights.is_valid(ticket)
            && let Some(slot) = part.find(ticket.hash, key)
        {
            let times = part.shard.terms(slot).times;
            part.shard.set_times(slot, &Times { refresh, ..times });
        }
    }

    /// After this nobody joins the flight, and the ticket can give its waiters the outcome.
    pub fn end_load(&self, ticket: &Ticket<V>, failed: bool) {
        let mut part = self.lock(ticket.hash);
        part.count(|stats| {
            stats.loads += 1;
            stats.load_failures += u64::from(failed);
        });
        let record = part.flights.end(ticket);
        drop(part);
        drop(record);
    }
}
