//! The duties of the caller that runs a key's loader.

use std::borrow::Borrow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use crate::flight::{Outcome, Ticket};
use crate::store::{Departures, Store, Writer};
use crate::types::Options;

/// A load that this caller must end. Dropped before that, it lets a waiter take over.
pub(super) struct Lead<'a, K, V> {
    store: &'a Store<K, V>,
    /// Taken when the load ends.
    ticket: Option<Ticket<V>>,
}

impl<'a, K, V> Lead<'a, K, V> {
    pub fn new(store: &'a Store<K, V>, ticket: Ticket<V>) -> Self {
        Self {
            store,
            ticket: Some(ticket),
        }
    }

    fn ticket(&self) -> &Ticket<V> {
        self.ticket.as_ref().expect("a load ends once")
    }

    /// Passes the duty on.
    pub fn into_ticket(mut self) -> Option<Ticket<V>> {
        self.ticket.take()
    }

    fn end(&mut self, failed: bool, outcome: impl FnOnce() -> Outcome<V>) {
        if let Some(ticket) = self.ticket.take() {
            self.store.enter().end_load(&ticket, failed);
            ticket.publish(outcome);
        }
    }

    /// Stores what the loader found, unless the load was voided, and gives it to the waiters.
    /// The caller reports `out` afterwards, so that no listener keeps them waiting.
    pub fn succeed<Q>(
        mut self,
        key: &Q,
        loaded: Option<(V, Options)>,
        out: &mut Departures<K, V>,
    ) -> Option<V>
    where
        K: Borrow<Q> + Eq,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
        V: Clone,
    {
        let store = self.store.access();
        let (mut found, mut refused) = (None, None);
        if let Some((value, options)) = loaded {
            let now = &mut store.now();
            found = Some(value.clone());
            let write = store.prepare(self.ticket().hash, key.to_owned(), value, options, now);
            refused = store
                .write(write, Writer::Load(self.ticket()), now, out)
                .err();
        } else if store.settings.config.refresh_after.is_some() {
            store.forget(self.ticket(), key, out);
        }
        self.end(false, || Outcome::Loaded(found.clone()));
        drop(refused);
        found
    }

    pub fn fail<Q, E>(mut self, key: &Q, error: &Arc<E>)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        E: Send + Sync + 'static,
    {
        self.store.enter().delay_reload(self.ticket(), key);
        self.end(true, || Outcome::Failed(error.clone()));
    }
}

impl<K, V> Drop for Lead<'_, K, V> {
    fn drop(&mut self) {
        self.end(true, || Outcome::Abandoned);
    }
}

/// Runs the loader of `leads`. While it runs they are marked as this thread's, so that asking for
/// one of their keys panics. Its panic is returned, to be resumed once the waiters are freed.
pub(super) async fn run_loader<K, V, T>(
    leads: &[Lead<'_, K, V>],
    loader: impl Future<Output = T>,
) -> std::thread::Result<T> {
    let mark = |running| {
        leads
            .iter()
            .for_each(|lead| lead.ticket().set_running(running))
    };
    let mut loader = pin!(loader);
    std::future::poll_fn(|context| {
        mark(true);
        let polled = catch_unwind(AssertUnwindSafe(|| loader.as_mut().poll(context)));
        mark(false);
        polled.map_or_else(|panic| Poll::Ready(Err(panic)), |poll| poll.map(Ok))
    })
    .await
}
