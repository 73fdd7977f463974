//! The cache in front of the origin.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use sharded_lru::{Builder, Cache, Options, Refresh};

use crate::origin::Origin;

/// For pages whose origin gives no TTL. It bounds how stale they get while the origin is down.
pub const TTL: Duration = Duration::from_secs(60);
/// The first request for a page this old starts a reload in the background.
pub const REFRESH_AFTER: Duration = Duration::from_secs(10);
/// A rough allowance for what an entry takes besides its bytes, so that tiny pages are not free.
pub const ENTRY_OVERHEAD: usize = 160;

/// The server's shared state. Clones are handles to the same cache, so it needs no `Arc`.
#[derive(Clone)]
pub struct Pages<O> {
    cache: Cache<String, Bytes>,
    loader: Loader<O>,
}

impl<O: Origin> Pages<O> {
    /// `cache` brings the limit, in bytes, and in tests a clock.
    pub fn new(cache: Builder<String, Bytes>, origin: O, timeout: Duration) -> Self {
        let loader = Loader { origin, timeout };
        let reloader = loader.clone();
        let cache = cache
            .weigher(|name: &String, body: &Bytes| name.len() + body.len() + ENTRY_OVERHEAD)
            .time_to_live(TTL)
            .refresh_after(REFRESH_AFTER)
            .refresh_with(move |job: Refresh<String, Bytes>| {
                let loader = reloader.clone();
                tokio::spawn(async move {
                    let loaded = loader.load(job.key()).await;
                    job.finish(loaded);
                });
            })
            .record_stats()
            .build();
        Self { cache, loader }
    }

    /// The page's body. Requests that miss together share one fetch, and its error.
    ///
    /// The fetch runs inside the first of them. If that client hangs up, the server drops this
    /// future, and one of the others fetches instead.
    pub async fn get(&self, name: &str) -> Result<Option<Bytes>, Arc<io::Error>> {
        let load = self.loader.load(name);
        self.cache.get_or_load_async(name, load).await
    }

    pub fn cache(&self) -> &Cache<String, Bytes> {
        &self.cache
    }
}

#[derive(Clone)]
struct Loader<O> {
    origin: O,
    /// Without it, one fetch that hangs would hold up every later request for its page.
    timeout: Duration,
}

impl<O: Origin> Loader<O> {
    /// Fetches a page, and puts it in the form that the cache takes. `None` is not cached.
    async fn load(&self, name: &str) -> io::Result<Option<(Bytes, Options)>> {
        let page = tokio::time::timeout(self.timeout, self.origin.fetch(name)).await??;
        Ok(page.map(|page| match page.max_age {
            Some(max_age) => (page.body, Options::new().ttl(max_age)),
            None => (page.body, Options::new()),
        }))
    }
}
