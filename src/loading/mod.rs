//! Single-flight loading. Every loading call is a future; the blocking ones run it in place.
//!
//! A caller that misses either *leads* a new flight and runs its loader, or *waits* for the key's
//! running flight. A waiter that cannot use the outcome starts over, and so may come to lead.

mod batch;
mod block_on;
mod lead;
mod refresh;

use std::borrow::Borrow;
use std::panic::resume_unwind;
use std::sync::Arc;

pub(crate) use block_on::block_on;
use lead::{Lead, run_loader};
pub use refresh::Refresh;

use crate::flight::{Flight, Outcome};
use crate::hash::KeyHash;
use crate::store::{Lookup, Role, Store};
use crate::types::Options;

pub(crate) type RefreshHook<K, V> = Arc<dyn Fn(Refresh<K, V>) + Send + Sync>;

/// What a loading call returns.
pub(crate) type Answer<V, E> = Result<Option<V>, Arc<E>>;

/// A store, with what loading needs besides.
pub(crate) struct Loads<'a, K, V> {
    pub store: &'a Arc<Store<K, V>>,
    pub refresh_with: Option<&'a RefreshHook<K, V>>,
}

/// A `Role`, once a reload has been handed over where the user asked for that.
enum Task<'a, K, V> {
    Return(V),
    Wait(Arc<Flight<V>>),
    Load { lead: Lead<'a, K, V>, reload: bool },
}

/// Waits for another caller's load. `None` if that was abandoned, or failed with another type
/// of error than this caller can return.
async fn wait<V: Clone, E: Send + Sync + 'static>(flight: &Flight<V>) -> Option<Answer<V, E>> {
    match flight.outcome().await {
        Outcome::Loaded(value) => Some(Ok(value)),
        Outcome::Failed(error) => error.downcast().ok().map(Err),
        Outcome::Abandoned => None,
    }
}

impl<'a, K: Eq, V: Clone> Loads<'a, K, V> {
    fn begin<Q>(&self, hash: KeyHash, key: &Q, first: bool) -> Task<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (ticket, current) = match self.store.enter().begin_load(hash, key, first) {
            Role::Hit(value) => return Task::Return(value),
            Role::Wait(flight) => return Task::Wait(flight),
            Role::Lead(ticket, current) => (ticket, current),
        };
        let lead = Lead::new(self.store, ticket);
        match (current, self.refresh_with) {
            (Some(value), Some(hook)) => {
                let key = key.to_owned();
                hook(Refresh::new(
                    Arc::clone(self.store),
                    key,
                    lead.into_ticket(),
                ));
                Task::Return(value)
            }
            (current, _) => {
                let reload = current.is_some();
                // Not left to the end of the scope: a panic there would leak the lead.
                drop(current);
                Task::Load { lead, reload }
            }
        }
    }

    /// The answer of a leader whose loader failed: after a reload, the value that is still alive.
    fn fall_back<Q, E>(&self, hash: KeyHash, key: &Q, reload: bool, error: &Arc<E>) -> Answer<V, E>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let current = reload.then(|| self.store.read(hash, key, Lookup::Probe, V::clone));
        current.flatten().map(Some).ok_or_else(|| Arc::clone(error))
    }

    /// Everything after the quick first look-up. A caller that `needs_value` does not settle for
    /// another loader's `None`.
    pub async fn load<Q, E>(
        self,
        hash: KeyHash,
        key: &Q,
        needs_value: bool,
        loader: impl Future<Output = Result<Option<(V, Options)>, E>>,
    ) -> Answer<V, E>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let mut first = true;
        let (lead, reload) = loop {
            match self.begin(hash, key, std::mem::take(&mut first)) {
                Task::Return(value) => return Ok(Some(value)),
                Task::Load { lead, reload } => break (lead, reload),
                Task::Wait(flight) => match wait(&flight).await {
                    Some(Ok(None)) if needs_value => {}
                    Some(answer) => return answer,
                    None => {}
                },
            }
        };
        match run_loader(std::slice::from_ref(&lead), loader).await {
            Ok(Ok(loaded)) => {
                let mut out = self.store.departures(&[]);
                let value = lead.succeed(key, loaded, &mut out);
                out.finish();
                Ok(value)
            }
            Ok(Err(error)) => {
                let error = Arc::new(error);
                lead.fail(key, &error);
                self.fall_back(hash, key, reload, &error)
            }
            Err(panic) => {
                drop(lead);
                resume_unwind(panic)
            }
        }
    }
}
