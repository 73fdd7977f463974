//! How a snapshot is saved. `docs/snapshots.md` describes both layouts and how they may grow.
//!
//! A readable format gets a list of maps, without the fields that are not set. A compact format
//! may not be able to skip a field or name it, so it gets a version and then every field.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::ser::{SerializeTuple, Serializer};
use serde::{Deserialize, Serialize};

use super::{Saved, Snapshot};

const MAGIC: [u8; 4] = *b"SLRU";
const VERSION: u32 = 1;

/// An unknown field is an error: a damaged `expires_at_us` must not make an entry immortal.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Entry", deny_unknown_fields)]
struct Named<K, V> {
    // With a function named, serde does not read a missing field as `None` for an `Option`.
    #[serde(
        deserialize_with = "K::deserialize",
        bound(deserialize = "K: Deserialize<'de>")
    )]
    key: K,
    #[serde(
        deserialize_with = "V::deserialize",
        bound(deserialize = "V: Deserialize<'de>")
    )]
    value: V,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    idle_at_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_at_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    inserted_at_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    insertion_rank: Option<u64>,
}

/// The optional fields in the order of `Named`.
type Facts = [Option<u64>; 7];

impl<K, V> Saved<K, V> {
    fn facts(&self) -> Facts {
        [
            self.weight,
            self.expires_at,
            self.idle_at,
            self.refresh_at,
            self.ttl,
            self.inserted_at,
            self.rank,
        ]
    }

    fn from_facts((key, value, facts): (K, V, Facts)) -> Self {
        let [
            weight,
            expires_at,
            idle_at,
            refresh_at,
            ttl,
            inserted_at,
            rank,
        ] = facts;
        Self {
            key,
            value,
            weight,
            expires_at,
            idle_at,
            refresh_at,
            ttl,
            inserted_at,
            rank,
        }
    }
}

impl<K: Serialize, V: Serialize> Serialize for Saved<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return (&self.key, &self.value, self.facts()).serialize(serializer);
        }
        let named = Named {
            key: &self.key,
            value: &self.value,
            weight: self.weight,
            expires_at_us: self.expires_at,
            idle_at_us: self.idle_at,
            refresh_at_us: self.refresh_at,
            ttl_us: self.ttl,
            inserted_at_us: self.inserted_at,
            insertion_rank: self.rank,
        };
        named.serialize(serializer)
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Saved<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Deserialize::deserialize(deserializer).map(Self::from_facts);
        }
        let named = Named::deserialize(deserializer)?;
        Ok(Self {
            key: named.key,
            value: named.value,
            weight: named.weight,
            expires_at: named.expires_at_us,
            idle_at: named.idle_at_us,
            refresh_at: named.refresh_at_us,
            ttl: named.ttl_us,
            inserted_at: named.inserted_at_us,
            rank: named.insertion_rank,
        })
    }
}

impl<K: Serialize, V: Serialize> Serialize for Snapshot<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return self.entries.serialize(serializer);
        }
        let mut parts = serializer.serialize_tuple(3)?;
        parts.serialize_element(&MAGIC)?;
        parts.serialize_element(&VERSION)?;
        parts.serialize_element(&self.entries)?;
        parts.end()
    }
}

/// serde's `Vec` does not trust a length prefix, so a damaged one causes no large allocation.
impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Snapshot<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            Vec::deserialize(deserializer).map(|entries| Self { entries })
        } else {
            deserializer.deserialize_tuple(3, Versioned(PhantomData))
        }
    }
}

/// Reads the version before the entries, whose layout depends on it.
struct Versioned<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for Versioned<K, V> {
    type Value = Snapshot<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sharded-lru snapshot")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Self::Value, A::Error> {
        let cut_short = || de::Error::custom("the snapshot is cut short");
        if parts.next_element()? != Some(MAGIC) {
            return Err(de::Error::custom("not a sharded-lru snapshot"));
        }
        match parts.next_element()?.ok_or_else(cut_short)? {
            VERSION => {
                let entries = parts.next_element()?.ok_or_else(cut_short)?;
                Ok(Snapshot { entries })
            }
            other => Err(de::Error::custom(format_args!(
                "the snapshot has format version {other}, and this release reads version {VERSION}"
            ))),
        }
    }
}
