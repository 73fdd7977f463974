//! A reload that is handed to the user's own thread or task.

use std::fmt;
use std::sync::Arc;

use super::lead::Lead;
use crate::flight::Ticket;
use crate::store::Store;
use crate::types::Options;

/// The job of reloading one key, given to the closure of
/// [`Builder::refresh_with`](crate::Builder::refresh_with).
///
/// No other reload of the key starts until this is finished or dropped. If it is dropped, the next
/// loading call for the key starts another. It does not keep the cache's entries alive.
#[must_use = "dropping it gives up the reload"]
pub struct Refresh<K, V> {
    store: Arc<Store<K, V>>,
    key: K,
    /// Taken when the reload ends.
    ticket: Option<Ticket<V>>,
}

impl<K, V> Refresh<K, V> {
    pub(super) fn new(store: Arc<Store<K, V>>, key: K, ticket: Option<Ticket<V>>) -> Self {
        Self { store, key, ticket }
    }

    /// The key to reload.
    #[must_use]
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Ends the reload, with what a loader of [`get_or_load`](crate::Cache::get_or_load) returns.
    ///
    /// A value replaces the current one, `None` removes it, and an error leaves it and delays the
    /// next attempt. Nothing changes if the key has been written or removed in the meantime.
    pub fn finish<E>(mut self, result: Result<Option<(V, Options)>, E>)
    where
        K: Eq + Clone,
        V: Clone,
        E: Send + Sync + 'static,
    {
        let mut out = self.store.departures(&[]);
        if let Some(ticket) = self.ticket.take() {
            let lead = Lead::new(&self.store, ticket);
            match result {
                Ok(loaded) => drop(lead.succeed(&self.key, loaded, &mut out)),
                Err(error) => lead.fail(&self.key, &Arc::new(error)),
            }
        }
        out.finish();
    }
}

impl<K, V> Drop for Refresh<K, V> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            drop(Lead::new(&self.store, ticket));
        }
    }
}

impl<K: fmt::Debug, V> fmt::Debug for Refresh<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Refresh");
        fields.field("key", &self.key).finish_non_exhaustive()
    }
}
