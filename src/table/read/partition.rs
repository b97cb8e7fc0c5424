//! Hive partitions: columns that are stored as `key=value` folder names.

use std::path::{Path, PathBuf};

use arrow::datatypes::{DataType, Field};
use percent_encoding::percent_decode_str;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// A partition's value in one file.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
}

/// The partition keys of a set of files.
pub struct Keys(pub Vec<Field>);

fn pairs(relative: &Path) -> impl Iterator<Item = (String, String)> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    relative.parent().into_iter().flatten().filter_map(move |folder| {
        let (key, value) = folder.to_str()?.split_once('=').filter(|(key, _)| !key.is_empty())?;
        Some((decode(key), decode(value)))
    })
}

/// Only a plainly written integer is one: "007" would lose its zeros.
fn integer(text: &str) -> Option<i64> {
    text.parse().ok().filter(|number: &i64| number.to_string() == text)
}

impl Keys {
    /// A key is an int64 column if all its values are integers, and else text.
    pub fn of(files: &[PathBuf]) -> Self {
        let mut keys: Vec<Field> = Vec::new();
        for (key, value) in files.iter().flat_map(|file| pairs(file)) {
            let index = keys.iter().position(|known| *known.name() == key).unwrap_or_else(|| {
                keys.push(Field::new(key, DataType::Int64, true));
                keys.len() - 1
            });
            // Older DuckDB spells a null partition NULL.
            if integer(&value).is_none() && value != NULL && value != "NULL" {
                keys[index].set_data_type(DataType::Utf8);
            }
        }
        Self(keys)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|key| key.name() == name)
    }

    /// The value of `name` for the file at `relative`, if that is a key.
    pub fn value(&self, name: &str, relative: &Path) -> Option<Value> {
        let key = self.0.iter().find(|key| key.name() == name)?;
        Some(match pairs(relative).filter(|(key, _)| key == name).last() {
            Some((_, text)) if *key.data_type() == DataType::Int64 => {
                integer(&text).map_or(Value::Null, Value::Integer)
            }
            Some((_, text)) if text != NULL => Value::Text(text),
            _ => Value::Null,
        })
    }
}
