//! `Display` and `Debug`. Entries become text under their locks, so neither needs `Clone`.

use std::fmt::{self, Debug, Display, Formatter};

use super::Cache;
use crate::time::system_time;

/// The live entries, least recent first: `adam:29 < john:26`.
///
/// With [`track_insertion`](crate::Builder::track_insertion), `{:#}` adds the insertion dates:
/// `adam:29 (2026-01-31T09:30:00.000Z)`.
impl<K: Display, V: Display, S> Display for Cache<K, V, S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let dated = f.alternate() && self.track_insertion();
        let entries = self.store().by_recency(|entry| {
            let (key, value) = (entry.key, entry.value);
            if dated {
                let date = humantime::format_rfc3339_millis(system_time(entry.terms().birth.date));
                format!("{key}:{value} ({date})")
            } else {
                format!("{key}:{value}")
            }
        });
        f.write_str(&entries.join(" < "))
    }
}

/// The live entries as a map, least recent first.
impl<K: Debug, V: Debug, S> Debug for Cache<K, V, S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let pretty = f.alternate();
        let text = |item: &dyn Debug| {
            let text = if pretty {
                format!("{item:#?}")
            } else {
                format!("{item:?}")
            };
            fmt::from_fn(move |f| f.write_str(&text))
        };
        let entries = self
            .store()
            .by_recency(|entry| (text(entry.key), text(entry.value)));
        f.debug_map().entries(entries).finish()
    }
}
