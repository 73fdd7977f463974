//! Random calls, with weights and a manual clock, made on a cache and on the plain model.

use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use fastrand::Rng;
use sharded_lru::RemovalCause::{Cleared, Removed};
use sharded_lru::{Cache, Compute, ManualClock, Options, Policy};

use crate::common::soak;
use crate::model::{Entry, Event, Model, NEVER, Rules, Value, Victims};

const YEAR: u64 = 365 * 86_400_000;

fn duration(millis: u64) -> Duration {
    match millis {
        NEVER => Duration::MAX,
        _ => Duration::from_millis(millis),
    }
}

/// What a run is to cover.
#[derive(Clone, Copy, Debug)]
struct Plan {
    policy: Policy,
    victims: Victims,
    keys: u32,
    calls: u32,
    seeds: u64,
}

struct Run {
    plan: Plan,
    seed: u64,
    random: Rng,
    cache: Cache<u32, Value>,
    clock: ManualClock,
    events: Receiver<Event>,
    model: Model,
    /// Whether calls give weights, and TTLs, of their own.
    weights: bool,
    ttls: bool,
}

impl Run {
    fn new(plan: Plan, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        // Each of these is on in half of the runs, but one run in three has none.
        let mut often = || !seed.is_multiple_of(3) && random.bool();
        let lifetime = u64::from(plan.keys);
        let rules = Rules {
            victims: plan.victims,
            weigher: often(),
            expire_after: often(),
            ttl: often().then_some(lifetime * 2),
            idle: often().then_some(lifetime),
        };
        let (weights, ttls, tracks) = (often(), often(), often());
        let limit = plan.keys as usize / 2 * if rules.weigher { 2 } else { 1 };
        let (clock, (listener, events)) = (ManualClock::new(), channel());

        let mut builder = Cache::builder(limit)
            .policy(plan.policy)
            .shards([1, 2, 4, 16, 64][seed as usize % 5])
            .clock(clock.clone())
            .on_removal(move |key, value, cause| listener.send((*key, *value, cause)).unwrap());
        if rules.weigher {
            builder = builder.weigher(|_, value: &Value| value.weight);
        }
        if rules.expire_after {
            builder = builder.expire_after(|_, value: &Value| value.ttl.map(duration));
        }
        if let Some(ttl) = rules.ttl {
            builder = builder.time_to_live(duration(ttl));
        }
        if let Some(idle) = rules.idle {
            builder = builder.time_to_idle(duration(idle));
        }
        if tracks {
            builder = builder.track_insertion();
        }
        Self {
            plan,
            seed,
            random,
            cache: builder.build(),
            clock,
            events,
            model: Model::new(rules, limit),
            weights,
            ttls,
        }
    }

    /// The model, once it has heard what the cache's last call reported.
    fn model(&mut self) -> &mut Model {
        self.model.hear(self.events.try_iter().collect());
        &mut self.model
    }

    fn is_exact(&self) -> bool {
        self.plan.victims == Victims::Oldest
    }

    /// Whether to make a call that empties much of the cache, which must have time to fill.
    fn upheaval(&mut self) -> bool {
        self.random.u32(..self.plan.keys * self.plan.keys) < 200
    }

    fn weight(&mut self) -> usize {
        if self.plan.victims != Victims::OlderHalf && self.upheaval() && self.random.u8(..8) == 0 {
            return self.model.limit + 1 - self.random.usize(..=self.model.limit.min(3));
        }
        self.random.usize(..5)
    }

    fn ttl(&mut self) -> Option<u64> {
        let usual = Some(self.random.u64(1..u64::from(self.plan.keys) * 2));
        let rare = [None, Some(0), Some(1), Some(3 * YEAR), Some(NEVER)];
        rare.get(self.random.usize(..10)).copied().unwrap_or(usual)
    }

    fn value(&mut self) -> Value {
        Value {
            id: self.random.u64(..),
            weight: self.weight(),
            ttl: self.ttl(),
        }
    }

    fn assert_order(&self, mut found: Vec<(u32, Value)>, live: &[Entry]) {
        let mut expected: Vec<_> = live.iter().map(Entry::pair).collect();
        if !self.is_exact() {
            found.sort_unstable();
            expected.sort_unstable();
        }
        assert_eq!(found, expected);
    }

    fn read(&mut self, key: u32) {
        let entry = self.model.find(key);
        let value = entry.map(|entry| entry.value);
        match self.random.u8(..8) {
            0 => assert_eq!(self.cache.peek(&key), value),
            1 => assert_eq!(self.cache.contains_key(&key), value.is_some()),
            2 => assert_eq!(self.cache.touch(&key), self.model.get(key).is_some()),
            3 => assert_eq!(self.cache.read(&key, |value| *value), self.model.get(key)),
            4 => {
                let left = |due| (due != NEVER).then(|| duration(due - self.model.now));
                assert_eq!(
                    self.cache.metadata(&key).map(|m| (m.weight, m.time_left)),
                    entry.map(|entry| (entry.weight, left(entry.due())))
                );
            }
            _ => assert_eq!(self.cache.get(&key), self.model.get(key)),
        }
    }

    fn put(&mut self, key: u32, value: Value) {
        let weight = Some(self.weight()).filter(|_| self.weights);
        let ttl = self.ttl().filter(|_| self.ttls);
        let options = weight.map_or(Options::new(), |weight| Options::new().weight(weight));
        let options = ttl.map_or(options, |ttl| options.ttl(duration(ttl)));
        let entry = self.model.entry(key, value, weight, ttl);
        let result = self.cache.put(key, value, options);
        assert_eq!(result.is_err(), self.model.refuses(&entry));
        let (replaced, mut victims) = self.model().insert(entry);
        match result {
            Ok(mut stored) => {
                if !self.is_exact() {
                    stored.evicted.sort_unstable();
                    victims.sort_unstable();
                }
                assert_eq!((stored.replaced, stored.evicted), (replaced, victims));
            }
            Err(refused) => assert_eq!((refused.key, refused.value), (key, value)),
        }
    }

    fn write(&mut self, key: u32) {
        let value = self.value();
        let entry = self.model.entry(key, value, None, None);
        let current = self.model.find(key).map(|entry| entry.value);
        match (self.random.u8(..12), self.ttl().filter(|_| self.ttls)) {
            (0..3, _) => self.put(key, value),
            (3, _) => {
                let old = self.cache.update(&key, |old| std::mem::replace(old, value));
                assert_eq!(old, self.model().update(key, value));
            }
            (4, _) => {
                let old = self.cache.compute(key, |seen| {
                    assert_eq!(seen.copied(), current);
                    Compute::Set(value)
                });
                assert_eq!(old, self.model().insert(entry).0);
            }
            (5, _) => {
                let found = self.cache.get_or_insert_with(&key, || value);
                assert_eq!(found, self.model.get(key).unwrap_or(value));
                if current.is_none() {
                    self.model().insert(entry);
                }
            }
            (6, ttl) if self.ttls => assert_eq!(
                self.cache.set_ttl(&key, ttl.map(duration)),
                self.model.set_ttl(key, ttl)
            ),
            (7, Some(ttl)) => {
                let entry = self.model.entry(key, value, None, Some(ttl));
                let old = self.cache.insert_with_ttl(key, value, duration(ttl));
                assert_eq!(old, self.model().insert(entry).0);
            }
            _ => assert_eq!(self.cache.insert(key, value), self.model().insert(entry).0),
        }
    }

    fn remove(&mut self, key: u32) {
        let ends = [self.model.live.first(), self.model.live.last()].map(|e| e.map(Entry::pair));
        let (removed, key) = match self.random.usize(..8) {
            end @ 0..2 => {
                let peeked = [Cache::peek_lru, Cache::peek_mru][end](&self.cache);
                assert_eq!([Cache::pop_lru, Cache::pop_mru][end](&self.cache), peeked);
                assert!(peeked == ends[end] || !self.is_exact());
                assert_eq!(peeked.is_some(), ends[end].is_some());
                (peeked.map(|pair| pair.1), peeked.map_or(key, |pair| pair.0))
            }
            2 => (self.cache.compute(key, |_| Compute::Remove), key),
            3 => return assert_eq!(self.cache.compute(key, |_| Compute::Keep), None),
            _ => (self.cache.remove(&key), key),
        };
        assert_eq!(removed, self.model().remove(key, Removed));
    }

    fn shake(&mut self, key: u32) {
        let mut limit = self.random.usize(..=self.plan.keys as usize);
        if self.plan.victims == Victims::OlderHalf {
            limit = limit.max(self.model.limit - self.model.limit / 32);
        }
        match self.random.u8(..8) {
            0 => {
                self.cache.clear();
                self.model().retain(|_| false, Cleared);
            }
            1 => {
                self.assert_order(self.cache.drain().collect(), &self.model.live);
                self.model().retain(|_| false, Cleared);
            }
            2 => {
                self.cache
                    .retain(|other, _| !(other + key).is_multiple_of(3));
                self.model()
                    .retain(|other| !(other + key).is_multiple_of(3), Removed);
            }
            3 => self.advance(YEAR),
            4 | 5 => {
                self.cache.set_limit(limit);
                self.model.limit = limit;
            }
            _ => {
                self.cache.resize(limit);
                self.model.limit = limit;
                self.model().make_room(0);
            }
        }
    }

    fn advance(&mut self, millis: u64) {
        self.clock.advance(duration(millis));
        self.model.advance(millis);
    }

    fn inspect(&mut self) {
        self.cache.check_invariants();
        let copy = self.cache.duplicate();
        self.assert_order(copy.iter().collect(), &self.model.live);
        for entry in &self.model.live {
            assert_eq!(copy.metadata(&entry.key), self.cache.metadata(&entry.key));
        }
        assert_eq!(self.cache.purge_expired(), self.model.dead.len());
        self.assert_order(self.cache.iter().collect(), &self.model.live);
        if let Some(entries) = self.cache.iter_by_insertion() {
            let mut expected = self.model.live.clone();
            expected.sort_by_key(|entry| entry.born);
            assert!(entries.eq(expected.iter().map(Entry::pair)));
        }
    }

    fn step(&mut self) {
        let key = self.random.u32(..self.plan.keys);
        match self.random.u32(..100) {
            0..40 => self.read(key),
            40..85 => self.write(key),
            85..89 => self.remove(key),
            89..97 => self.advance(u64::from(key % 4)),
            97 if self.upheaval() => self.shake(key),
            // Across the points where the stored half of a stamp wraps.
            98 if self.plan.victims != Victims::OlderHalf && self.seed.is_multiple_of(2) => {
                self.cache
                    .skip_stamps(self.random.u64(..1 << (26 + key % 8)));
            }
            99 if self.random.u32(..self.plan.keys) < 100 => self.inspect(),
            _ => {}
        }
        self.model().settle();
        let held = || self.model.live.iter().chain(&self.model.dead);
        assert_eq!(self.cache.len(), held().count());
        assert_eq!(self.cache.weight(), held().map(|entry| entry.weight).sum());
        assert_eq!(self.cache.limit(), self.model.limit);
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {} of {:?}", self.seed, self.plan);
        }
    }
}

fn check(policy: Policy, victims: Victims, keys: u32) {
    let calls = 1_500 + keys * 10;
    let plan = Plan {
        policy,
        victims,
        keys,
        calls,
        seeds: soak(u64::from(200_000 / calls).max(15)),
    };
    for seed in 0..plan.seeds {
        let mut run = Run::new(plan, seed);
        (0..plan.calls).for_each(|_| run.step());
        run.inspect();
    }
}

#[test]
fn strict_lru_is_the_plain_model_at_any_size() {
    for keys in [4, 24, 900] {
        check(Policy::StrictLru, Victims::Oldest, keys);
    }
}

#[test]
fn lru_is_the_plain_model_up_to_256_entries() {
    for keys in [4, 24, 256] {
        check(Policy::Lru, Victims::Oldest, keys);
    }
}

#[test]
fn large_lru_differs_only_in_evicting_from_the_older_half() {
    check(Policy::Lru, Victims::OlderHalf, 1_400);
}

#[test]
fn scan_resistant_differs_only_in_its_victims() {
    for keys in [4, 24, 900] {
        check(Policy::ScanResistant, Victims::Any, keys);
    }
}
