//! One running load, where its waiters meet its outcome. Blocking and async callers alike wait
//! through a `Waker`.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use crate::hash::KeyHash;
use crate::sync::{AtomicUsize, Mutex, Relaxed, thread_number};

#[derive(Clone)]
pub(crate) enum Outcome<V> {
    /// The loader found this value, or nothing.
    Loaded(Option<V>),
    Failed(Arc<dyn Any + Send + Sync>),
    /// The leader panicked or was cancelled.
    Abandoned,
}

pub(crate) struct Flight<V> {
    state: Mutex<State<V>>,
    /// The thread that is inside the loader right now, or 0. `Relaxed`: a thread only ever
    /// compares it with its own number, which no other thread stores.
    runner: AtomicUsize,
}

struct State<V> {
    outcome: Option<Outcome<V>>,
    wakers: BTreeMap<u64, Waker>,
    next_seat: u64,
}

/// The leader's hold on a flight. Dropped without `publish`, it tells the waiters to take over.
pub(crate) struct Ticket<V> {
    pub hash: KeyHash,
    pub flight: Arc<Flight<V>>,
}

impl<V> Ticket<V> {
    pub fn new(hash: KeyHash) -> Self {
        let state = State {
            outcome: None,
            wakers: BTreeMap::new(),
            next_seat: 0,
        };
        let flight = Arc::new(Flight {
            state: Mutex::new(state),
            runner: AtomicUsize::new(0),
        });
        Self { hash, flight }
    }

    pub fn set_running(&self, running: bool) {
        let runner = if running { thread_number() } else { 0 };
        self.flight.runner.store(runner, Relaxed);
    }

    /// The flight must have left its shard's table, so that no waiter can still come. With none
    /// there, `outcome` is not called. Only the first outcome counts.
    pub fn publish(&self, outcome: impl FnOnce() -> Outcome<V>) {
        if Arc::strong_count(&self.flight) == 1 {
            return;
        }
        let outcome = outcome();
        let mut state = self.flight.state.lock();
        if state.outcome.is_none() {
            state.outcome = Some(outcome);
            let wakers = mem::take(&mut state.wakers);
            drop(state);
            wakers.into_values().for_each(Waker::wake);
        }
    }
}

impl<V> Drop for Ticket<V> {
    fn drop(&mut self) {
        self.publish(|| Outcome::Abandoned);
    }
}

/// A waiter's place in a flight, which it gives up when it is cancelled.
struct Seat<'a, V> {
    flight: &'a Flight<V>,
    number: Option<u64>,
}

impl<V: Clone> Flight<V> {
    pub async fn outcome(&self) -> Outcome<V> {
        let mut seat = Seat {
            flight: self,
            number: None,
        };
        std::future::poll_fn(|context| seat.poll(context)).await
    }
}

impl<V: Clone> Seat<'_, V> {
    fn poll(&mut self, context: &Context) -> Poll<Outcome<V>> {
        assert!(
            self.flight.runner.load(Relaxed) != thread_number(),
            "recursive load: a loader asked the cache for its own key, which would deadlock"
        );
        let waker = context.waker().clone();
        let mut state = self.flight.state.lock();
        if let Some(outcome) = &state.outcome {
            self.number = None;
            return Poll::Ready(outcome.clone());
        }
        let number = *self.number.get_or_insert(state.next_seat);
        state.next_seat += 1;
        // Dropping a waker can drop a task, so that waits until the lock is free.
        let previous = state.wakers.insert(number, waker);
        drop(state);
        drop(previous);
        Poll::Pending
    }
}

impl<V> Drop for Seat<'_, V> {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            let waker = self.flight.state.lock().wakers.remove(&number);
            drop(waker);
        }
    }
}
