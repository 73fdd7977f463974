//! Each cache behind one interface, at its own defaults.
//!
//! One departure from the defaults: every cache whose default hasher is SipHash or xxHash (scc,
//! moka, foyer) gets aHash, so that the figures compare caches and not hashers.

use std::borrow::Borrow;
use std::hash::{BuildHasher, BuildHasherDefault, Hash};
use std::num::NonZeroUsize;
use std::time::Duration;

use ahash::{AHasher, RandomState};
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use sharded_lru::Policy;

pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {}
impl<T: Hash + Eq + Clone + Send + Sync + 'static> Key for T {}

pub trait Value: Clone + Send + Sync + 'static {
    /// Used only by the workload with mixed weights.
    fn weight(&self) -> u32;
}

impl Value for u64 {
    fn weight(&self) -> u32 {
        1 + (*self >> 20) as u32 % 15
    }
}

impl Value for std::sync::Arc<[u8]> {
    fn weight(&self) -> u32 {
        self.len() as u32
    }
}

/// The mean of `Value::weight` for `u64`.
pub const MEAN_WEIGHT: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Setup {
    pub limit: usize,
    pub ttl: Option<Duration>,
    pub weighted: bool,
}

impl Setup {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            ..Self::default()
        }
    }

    fn is_plain(self) -> bool {
        self.ttl.is_none() && !self.weighted
    }
}

pub trait Subject<K, V>: Sync + Sized + 'static {
    const NAME: &'static str;

    /// `None` if the cache lacks a feature that the setup needs.
    fn build(setup: Setup) -> Option<Self>;

    /// A look-up that counts as a use.
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>;

    fn insert(&self, key: K, value: V);

    /// Finishes work that the cache has put off.
    fn settle(&self) {}
}

/// Runs `$body` once for each cache, with `$subject` as its type.
#[macro_export]
macro_rules! for_each_subject {
    ($subject:ident<$key:ty, $value:ty> => $body:expr) => {
        $crate::for_each_subject!(@each $subject<$key, $value> => $body;
            Lru, Strict, ScanResistant, Quick, QuickWeighted, Scc, Moka, Foyer, MutexLru)
    };
    (@each $subject:ident<$key:ty, $value:ty> => $body:expr; $($name:ident),*) => {$({
        type $subject = $crate::subjects::$name<$key, $value>;
        $body;
    })*};
}

pub struct Ours<K, V, const POLICY: usize>(sharded_lru::Cache<K, V>);
pub type Lru<K, V> = Ours<K, V, 0>;
pub type Strict<K, V> = Ours<K, V, 1>;
pub type ScanResistant<K, V> = Ours<K, V, 2>;

impl<K: Key, V: Value, const POLICY: usize> Subject<K, V> for Ours<K, V, POLICY> {
    const NAME: &'static str = ["sharded-lru", "StrictLru", "ScanResistant"][POLICY];

    fn build(setup: Setup) -> Option<Self> {
        let policy = [Policy::Lru, Policy::StrictLru, Policy::ScanResistant][POLICY];
        let mut builder = sharded_lru::Cache::builder(setup.limit).policy(policy);
        if let Some(ttl) = setup.ttl {
            builder = builder.time_to_live(ttl);
        }
        if setup.weighted {
            builder = builder.weigher(|_, value: &V| value.weight() as usize);
        }
        Some(Self(builder.build()))
    }

    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }
}

pub struct QuickCache<K, V, W>(quick_cache::sync::Cache<K, V, W>);
pub type Quick<K, V> = QuickCache<K, V, quick_cache::UnitWeighter>;
pub type QuickWeighted<K, V> = QuickCache<K, V, ByValue>;

#[derive(Clone)]
pub struct ByValue;

impl<K, V: Value> quick_cache::Weighter<K, V> for ByValue {
    fn weight(&self, _: &K, value: &V) -> u64 {
        value.weight().into()
    }
}

/// quick_cache has its weigher in its type.
pub trait QuickWeigher<K, V>: quick_cache::Weighter<K, V> + Clone + Send + Sync + 'static {
    fn build(setup: Setup) -> Option<quick_cache::sync::Cache<K, V, Self>>;
}

impl<K: Key, V: Value> QuickWeigher<K, V> for quick_cache::UnitWeighter {
    fn build(setup: Setup) -> Option<quick_cache::sync::Cache<K, V>> {
        setup
            .is_plain()
            .then(|| quick_cache::sync::Cache::new(setup.limit))
    }
}

impl<K: Key, V: Value> QuickWeigher<K, V> for ByValue {
    fn build(setup: Setup) -> Option<quick_cache::sync::Cache<K, V, Self>> {
        let (entries, limit) = (setup.limit / MEAN_WEIGHT, setup.limit as u64);
        (setup.weighted && setup.ttl.is_none())
            .then(|| quick_cache::sync::Cache::with_weighter(entries, limit, Self))
    }
}

impl<K: Key, V: Value, W: QuickWeigher<K, V>> Subject<K, V> for QuickCache<K, V, W> {
    const NAME: &'static str = "quick_cache";

    fn build(setup: Setup) -> Option<Self> {
        W::build(setup).map(Self)
    }

    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }
}

pub struct Scc<K, V>(scc::HashCache<K, V, RandomState>);

impl<K: Key, V: Value> Subject<K, V> for Scc<K, V> {
    const NAME: &'static str = "scc";

    fn build(setup: Setup) -> Option<Self> {
        let build = || scc::HashCache::with_capacity_and_hasher(0, setup.limit, RandomState::new());
        setup.is_plain().then(build).map(Self)
    }

    /// `read_sync` would not update the bucket's LRU order.
    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get_sync(key).map(|entry| entry.get().clone())
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        let _ = self.0.put_sync(key, value);
    }
}

pub struct Moka<K, V>(moka::sync::Cache<K, V, RandomState>);

impl<K: Key, V: Value> Subject<K, V> for Moka<K, V> {
    const NAME: &'static str = "moka";

    fn build(setup: Setup) -> Option<Self> {
        let mut builder = moka::sync::Cache::builder().max_capacity(setup.limit as u64);
        if let Some(ttl) = setup.ttl {
            builder = builder.time_to_live(ttl);
        }
        if setup.weighted {
            builder = builder.weigher(|_, value: &V| value.weight());
        }
        Some(Self(builder.build_with_hasher(RandomState::new())))
    }

    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn settle(&self) {
        self.0.run_pending_tasks();
    }
}

pub struct Foyer<K: Key, V: Value>(foyer_memory::Cache<K, V, BuildHasherDefault<AHasher>>);

impl<K: Key, V: Value> Subject<K, V> for Foyer<K, V> {
    const NAME: &'static str = "foyer";

    fn build(setup: Setup) -> Option<Self> {
        let mut builder = foyer_memory::CacheBuilder::new(setup.limit)
            .with_hash_builder(BuildHasherDefault::default());
        if setup.weighted {
            builder = builder.with_weighter(|_: &K, value: &V| value.weight() as usize);
        }
        setup.ttl.is_none().then(|| Self(builder.build()))
    }

    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key).map(|entry| entry.value().clone())
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }
}

/// Sixteen `lru::LruCache`s behind mutexes, as people shard it by hand.
pub struct MutexLru<K, V> {
    hasher: RandomState,
    shards: [CachePadded<Mutex<lru::LruCache<K, V>>>; 16],
}

impl<K, V> MutexLru<K, V> {
    fn shard(&self, key: &(impl Hash + ?Sized)) -> &Mutex<lru::LruCache<K, V>> {
        &self.shards[BuildHasher::hash_one(&self.hasher, key) as usize % self.shards.len()]
    }
}

impl<K: Key, V: Value> Subject<K, V> for MutexLru<K, V> {
    const NAME: &'static str = "16 × lru";

    fn build(setup: Setup) -> Option<Self> {
        let share = NonZeroUsize::new(setup.limit / 16)?;
        setup.is_plain().then(|| Self {
            hasher: RandomState::new(),
            shards: std::array::from_fn(|_| {
                CachePadded::new(Mutex::new(lru::LruCache::new(share)))
            }),
        })
    }

    #[inline]
    fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.shard(key).lock().get(key).cloned()
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.shard(&key).lock().put(key, value);
    }
}
