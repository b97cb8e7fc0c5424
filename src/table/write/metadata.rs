//! Key-value metadata for an output file.
//!
//! Arrow, Spark and pandas each store their own copy of the schema and trust it over Parquet's, so
//! those copies are brought up to date. Every other key is kept as it is.

use arrow::datatypes::{DataType, Field};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use parquet::file::metadata::KeyValue;
use serde_json::{Value, json};

use super::arrow_schema::Stored;
use super::layout::Layout;
use crate::table::read::dataset::Dataset;

const SPARK_KEY: &str = "org.apache.spark.sql.parquet.row.metadata";

/// `original` comes from a part of `shape`. `merged` says that the file holds other parts too.
pub fn update(
    original: &[KeyValue],
    shape: usize,
    merged: bool,
    layout: &Layout,
    dataset: &Dataset,
) -> Vec<KeyValue> {
    let editor = Editor { layout, shape, merged };
    let edit = |entry: &KeyValue| {
        let Some(text) = &entry.value else { return Some(entry.clone()) };
        let text = match entry.key.as_str() {
            ARROW_SCHEMA_META_KEY => {
                editor.arrow(text, dataset.shapes[shape].arrow.fields().len())?
            }
            key => editor.text(key, text)?,
        };
        Some(KeyValue::new(entry.key.clone(), text))
    };
    original.iter().filter_map(edit).collect()
}

/// Each method returns `None` for an entry that would mislead a reader, and is better dropped.
struct Editor<'a> {
    layout: &'a Layout,
    shape: usize,
    merged: bool,
}

impl Editor<'_> {
    fn text(&self, key: &str, text: &str) -> Option<String> {
        let edit = match key {
            "pandas" => Self::pandas,
            "geo" => Self::geo,
            SPARK_KEY => Self::spark,
            // An Avro reader fails on a column that its stored schema lacks.
            "parquet.avro.schema" | "avro.schema" => return None,
            _ => return Some(text.to_owned()),
        };
        let Ok(before @ Value::Object(_)) = serde_json::from_str(text) else {
            return Some(text.to_owned());
        };
        let mut after = before.clone();
        edit(self, &mut after)?;
        Some(if after == before { text.to_owned() } else { after.to_string() })
    }

    fn new_fields(&self) -> impl Iterator<Item = &Field> {
        self.layout.keys.iter().chain(&self.layout.added)
    }

    fn is_kept(&self, name: &Value) -> bool {
        self.layout.carried.iter().any(|column| name == column.node.name())
    }

    fn is_unchanged(&self, name: &Value) -> bool {
        let mut unchanged =
            self.layout.carried.iter().filter(|column| column.unchanged_from == Some(self.shape));
        unchanged.any(|column| name == column.node.name())
    }

    fn arrow(&self, text: &str, columns: usize) -> Option<String> {
        let stored = Stored::decode(text)?;
        let plain = parquet_to_arrow_schema(&self.layout.schema, None).ok()?;
        if stored.field_count()? != columns
            || plain.fields().len() != self.layout.carried.len() + self.new_fields().count()
        {
            return None;
        }
        let own = |index: usize| {
            let column = self.layout.carried.get(index)?;
            (column.unchanged_from == Some(self.shape)).then(|| column.sources[&self.shape])
        };
        let metadata =
            stored.metadata().filter_map(|(key, text)| Some((key, self.text(key, text)?)));
        stored.splice(&plain, own, &metadata.collect::<Vec<_>>())
    }

    fn spark(&self, schema: &mut Value) -> Option<()> {
        let stored = schema.get_mut("fields")?.as_array_mut()?;
        let mut fields = Vec::new();
        for column in &self.layout.carried {
            // Without the entry Spark goes by the Parquet schema, which is right.
            let entry = stored.iter().find(|field| field["name"] == column.node.name());
            fields.push(entry.filter(|_| column.unchanged_from == Some(self.shape))?.clone());
        }
        fields.extend(self.new_fields().map(|field| {
            json!({"name": field.name(), "type": type_names(field)[0], "nullable": true, "metadata": {}})
        }));
        *stored = fields;
        Some(())
    }

    fn pandas(&self, frame: &mut Value) -> Option<()> {
        let is_index = |name: &Value| {
            frame["index_columns"].as_array().is_some_and(|index| index.contains(name))
        };
        let mut columns = frame.get("columns")?.as_array()?.clone();
        columns.retain(|column| {
            let name = column.get("field_name").unwrap_or(&column["name"]);
            self.is_unchanged(name) || (self.is_kept(name) && is_index(name))
        });
        columns.extend(self.new_fields().map(|field| {
            let ([_, logical, stored], name) = (type_names(field), field.name());
            json!({"name": name, "field_name": name, "pandas_type": logical, "numpy_type": stored, "metadata": null})
        }));
        frame["columns"] = columns.into();
        if let Some(index) = frame.get_mut("index_columns").and_then(Value::as_array_mut) {
            // An entry that is not a name is a range, which describes the first part alone.
            index
                .retain(|entry| if entry.is_string() { self.is_kept(entry) } else { !self.merged });
        }
        // pandas would try to read the new names as the integers or tuples that the old ones are.
        if let Some(levels) = frame.get_mut("column_indexes").and_then(Value::as_array_mut)
            && (levels.len() > 1
                || levels.iter().any(|level| {
                    !["object", "str", "string"].iter().any(|kind| level["numpy_type"] == *kind)
                }))
        {
            levels.clear();
        }
        Some(())
    }

    fn geo(&self, geo: &mut Value) -> Option<()> {
        if geo.get("primary_column").is_some_and(|name| !self.is_kept(name))
            && self.layout.is_partial
        {
            return None;
        }
        if let Some(columns) = geo.get_mut("columns").and_then(Value::as_object_mut) {
            columns
                .retain(|name, _| !self.layout.is_partial || self.is_kept(&name.as_str().into()));
            // The extent and the geometry types of one part need not hold for the others.
            for column in
                columns.values_mut().filter_map(Value::as_object_mut).filter(|_| self.merged)
            {
                column.shift_remove("bbox");
                column.insert("geometry_types".to_owned(), json!([]));
            }
        }
        Some(())
    }
}

/// Spark's name for the type of a new column, then pandas' logical and storage names. The
/// capitalised ones keep integers with nulls from turning into floats.
fn type_names(field: &Field) -> [&'static str; 3] {
    match field.data_type() {
        DataType::Int32 => ["integer", "int32", "Int32"],
        DataType::Int64 => ["long", "int64", "Int64"],
        DataType::Float64 => ["double", "float64", "float64"],
        _ => ["string", "unicode", "object"],
    }
}
