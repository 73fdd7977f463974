//! Loading many keys with one call of the loader.
//!
//! A batch ends every load that it leads before it waits for anyone else's. So no caller ever
//! waits while others wait for it, and overlapping batches cannot deadlock.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::Hash;
use std::panic::resume_unwind;
use std::sync::Arc;

use super::lead::{Lead, run_loader};
use super::{Loads, Task, wait};
use crate::hash::{DefaultHashBuilder, KeyHash};
use crate::store::Lookup;
use crate::types::Options;

type Map<K, V> = HashMap<K, V, DefaultHashBuilder>;

/// A key that is still without an answer.
struct Request<'k, Q: ?Sized> {
    position: usize,
    hash: KeyHash,
    key: &'k Q,
    reload: bool,
}

fn by_key<K: Hash + Eq, V>(
    found: impl IntoIterator<Item = (K, V, Options)>,
) -> Map<K, (V, Options)> {
    let pair = |(key, value, options)| (key, (value, options));
    found.into_iter().map(pair).collect()
}

impl<'a, K: Hash + Eq, V: Clone> Loads<'a, K, V> {
    pub async fn load_many<Q, E, I, F>(
        self,
        keys: Vec<(KeyHash, &Q)>,
        mut loader: impl FnMut(Vec<K>) -> F,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
        I: IntoIterator<Item = (K, V, Options)>,
        F: Future<Output = Result<I, E>>,
    {
        let mut values = Vec::with_capacity(keys.len());
        let (mut open, mut repeats) = (Vec::new(), Vec::new());
        let mut positions = Map::default();
        for (position, (hash, key)) in keys.into_iter().enumerate() {
            values.push(self.store.access().read(hash, key, Lookup::Load, V::clone));
            if values[position].is_some() {
                continue;
            }
            match *positions.entry(key).or_insert(position) {
                earlier if earlier < position => repeats.push((position, earlier)),
                _ => open.push(Request {
                    position,
                    hash,
                    key,
                    reload: false,
                }),
            }
        }
        drop(positions);

        let mut first = true;
        while !open.is_empty() {
            let (mut leads, mut led, mut waits) = (Vec::new(), Vec::new(), Vec::new());
            for request in open.drain(..) {
                match self.begin(request.hash, request.key, first) {
                    Task::Return(value) => values[request.position] = Some(value),
                    Task::Wait(flight) => waits.push((request, flight)),
                    Task::Load { lead, reload } => {
                        leads.push(lead);
                        led.push(Request { reload, ..request });
                    }
                }
            }
            if !leads.is_empty() {
                let missing = led.iter().map(|request| request.key.to_owned()).collect();
                // A lazy iterator is part of the loader, so it is used up in here.
                let load = async { loader(missing).await.map(by_key) };
                match run_loader(&leads, load).await {
                    Ok(Ok(found)) => self.store_all(leads, &led, found, &mut values),
                    Ok(Err(error)) => self.fail_all(leads, &led, &Arc::new(error), &mut values)?,
                    Err(panic) => {
                        drop(leads);
                        resume_unwind(panic)
                    }
                }
            }
            for (request, flight) in waits {
                match wait(&flight).await {
                    Some(answer) => values[request.position] = answer?,
                    None => open.push(request),
                }
            }
            first = false;
        }
        for (position, earlier) in repeats {
            values[position] = values[earlier].clone();
        }
        Ok(values)
    }

    fn store_all<Q>(
        &self,
        leads: Vec<Lead<'a, K, V>>,
        led: &[Request<Q>],
        mut found: Map<K, (V, Options)>,
        values: &mut [Option<V>],
    ) where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut out = self.store.departures(&[]);
        for (lead, request) in leads.into_iter().zip(led) {
            // Not `remove`, which leaks the value if the key's `Drop` panics.
            let (key, loaded) = found.remove_entry(request.key).unzip();
            drop(key);
            values[request.position] = lead.succeed(request.key, loaded, &mut out);
        }
        out.finish();
    }

    /// Returns the error unless every key still has a live value.
    fn fail_all<Q, E>(
        &self,
        leads: Vec<Lead<'a, K, V>>,
        led: &[Request<Q>],
        error: &Arc<E>,
        values: &mut [Option<V>],
    ) -> Result<(), Arc<E>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        E: Send + Sync + 'static,
    {
        for (lead, request) in leads.into_iter().zip(led) {
            lead.fail(request.key, error);
        }
        for request in led {
            values[request.position] =
                self.fall_back(request.hash, request.key, request.reload, error)?;
        }
        Ok(())
    }
}
