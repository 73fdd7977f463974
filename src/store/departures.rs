//! Entries on their way out: gathered under a lock, then reported and dropped with none held.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use smallvec::SmallVec;

use super::settings::Listener;
use crate::shard::Taken;
use crate::types::RemovalCause;

/// Holds back the first panic of user code, so that the entries after it are still seen to.
#[derive(Default)]
pub(super) struct Trap(Option<Box<dyn Any + Send>>);

impl Trap {
    #[inline]
    pub fn run(&mut self, user_code: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(user_code)) {
            self.0.get_or_insert(panic);
        }
    }

    /// Drops them one by one, since two panics in one drop would abort.
    #[inline]
    pub fn dispose<K, V>(&mut self, key: K, value: V) {
        self.run(|| drop(key));
        self.run(|| drop(value));
    }

    #[inline]
    pub fn is_sprung(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub fn resume(self) {
        if let Some(panic) = self.0 {
            resume_unwind(panic);
        }
    }
}

pub(crate) type Queue<K, V> = SmallVec<[(Taken<K, V>, RemovalCause); 4]>;

/// Must be declared before any lock guard, so that unwinding drops it after the guard.
pub(crate) struct Departures<'a, K, V> {
    listener: Option<&'a Listener<K, V>>,
    /// The causes for which the caller wants the entry back.
    wanted: &'static [RemovalCause],
    queue: Queue<K, V>,
}

impl<'a, K, V> Departures<'a, K, V> {
    #[inline]
    pub(super) fn new(
        listener: Option<&'a Listener<K, V>>,
        wanted: &'static [RemovalCause],
    ) -> Self {
        Self {
            listener,
            wanted,
            queue: Queue::new(),
        }
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Taken<K, V>, cause: RemovalCause) {
        if self.listener.is_some() || mem::needs_drop::<(K, V)>() || self.wanted.contains(&cause) {
            self.queue.push((entry, cause));
        }
    }

    /// Reports all entries and drops them. No lock may be held.
    #[inline]
    pub fn finish(mut self) {
        if !self.queue.is_empty() {
            self.wanted = &[];
            self.hand_back();
        }
    }

    /// Like `finish`, for a caller that wants one entry at most.
    #[inline]
    pub fn finish_with_entry(self) -> Option<(K, V)> {
        if self.queue.is_empty() {
            return None;
        }
        let (entry, _) = self.hand_back().pop()?;
        Some((entry.key, entry.value))
    }

    #[inline]
    pub fn finish_with_value(self) -> Option<V> {
        let (key, value) = self.finish_with_entry()?;
        // Not left to the end of the scope: a panic there would leak the value being returned.
        drop(key);
        Some(value)
    }

    /// Reports all entries, returns the wanted ones and drops the others.
    pub fn hand_back(mut self) -> Queue<K, V> {
        let mut trap = Trap::default();
        let kept = self.deliver(&mut trap);
        trap.resume();
        kept
    }

    fn deliver(&mut self, trap: &mut Trap) -> Queue<K, V> {
        let mut kept = Queue::new();
        for (entry, cause) in self.queue.drain(..) {
            if let Some(listener) = self.listener {
                trap.run(|| listener(&entry.key, &entry.value, cause));
            }
            if self.wanted.contains(&cause) {
                kept.push((entry, cause));
            } else {
                trap.dispose(entry.key, entry.value);
            }
        }
        if trap.is_sprung() {
            for (entry, _) in kept.drain(..) {
                trap.dispose(entry.key, entry.value);
            }
        }
        kept
    }
}

impl<K, V> Drop for Departures<'_, K, V> {
    /// Has work only when the call is unwinding, so a further panic is let go.
    #[inline]
    fn drop(&mut self) {
        if !self.queue.is_empty() {
            self.wanted = &[];
            self.deliver(&mut Trap::default());
        }
    }
}
