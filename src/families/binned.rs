//! Each row's score and its bins under a card, for the functions that count or review them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Fields};

use super::scorer::Scorer;
use super::scoring::scores_with;
use super::unmatched::note_null_card;
use crate::base::Result;
use crate::base::error::invalid;
use crate::models::smooth_monitor::Cells;
use crate::state::binned_row::{BinnedRow, Entry, HEADER_BYTES, SMOOTH};
use crate::stats::points::Scores;
use crate::udf::aggregate::Batch;
use crate::udf::fields::FACTORS;
use crate::udf::param::{FIT, Param, Role};
use crate::udf::scalar::{Call, Scalar};
use crate::udf::value::{FLOAT, float_array};

/// What [`BINS`] gives, as the first argument of an aggregate.
pub const BINNED: Param = Role::Summary.named("bins");

fn fields() -> Fields {
    [("score", FLOAT), ("bins", DataType::LargeBinary)]
        .into_iter()
        .map(|(name, kind)| Field::new(name, kind, true))
        .collect()
}

fn bins(call: &Call) -> Result<ArrayRef> {
    note_null_card(call, 1)?;
    let models = call.models(1)?;
    let Some(&scorer) = models.try_map(|model| Scorer::of(model))?.get(0) else {
        return Ok(Arc::new(StructArray::new_null(fields(), call.rows)));
    };
    let stride = scorer.table().map_or(SMOOTH, |card| card.stride() as u32);
    let entry = Entry::of(stride);
    let width = HEADER_BYTES + scorer.factors() * entry.bytes();
    let mut bytes = vec![0; call.rows * width];
    // Bins of one byte are first kept factor by factor.
    let mut by_factor =
        vec![0; if entry == Entry::Byte { call.rows * scorer.factors() } else { 0 }];
    let scores = scores_with(call, |batch, factor, mut own| {
        if entry == Entry::Byte {
            let column = &mut by_factor[factor * call.rows..][..call.rows];
            return match own.bins.len() == call.rows {
                true => column.iter_mut().zip(own.bins).for_each(|(cell, bin)| *cell = bin as u8),
                false => batch
                    .places
                    .iter()
                    .zip(own.bins)
                    .for_each(|(&row, bin)| column[row] = bin as u8),
            };
        }
        if let Scorer::Curves(model) = scorer {
            let cells = Cells::of(model, factor);
            own.bins = own.points.iter().map(|&points| cells.place(points)).collect();
            own.missing_rows.iter().for_each(|&row| own.bins[row] = Cells::MISSING);
            own.unseen_rows.iter().for_each(|&row| own.bins[row] = Cells::UNSEEN);
        }
        let start = HEADER_BYTES + factor * entry.bytes();
        for ((row, bin), points) in batch.places.iter().zip(own.bins).zip(own.points) {
            entry.write(&mut bytes[row * width + start..], bin, points);
        }
    })?;
    copy_to_rows(&by_factor, &mut bytes, width);
    let step = Scores::step(scorer.scale());
    bytes
        .chunks_exact_mut(width)
        .zip(&scores)
        .for_each(|(row, &score)| BinnedRow::write_header(row, stride, step(score)));
    let bins = LargeBinaryArray::try_new(
        OffsetBuffer::from_repeated_length(width, call.rows),
        bytes.into(),
        None,
    )?;
    let scores = float_array(scores);
    let nulls = scores.nulls().cloned();
    Ok(Arc::new(StructArray::try_new(fields(), vec![scores, Arc::new(bins)], nulls)?))
}

/// Copies bins of one byte, which stand factor by factor, into `rows` of `width` bytes. It fills a few rows at a time,
/// since those of a whole batch do not stay in the cache from one factor to the next.
fn copy_to_rows(by_factor: &[u8], rows: &mut [u8], width: usize) {
    const ROWS_AT_ONCE: usize = 128;
    let count = rows.len() / width;
    for (first, some) in (0..).step_by(ROWS_AT_ONCE).zip(rows.chunks_mut(ROWS_AT_ONCE * width)) {
        for (place, column) in (HEADER_BYTES..width).zip(by_factor.chunks_exact(count)) {
            some.chunks_exact_mut(width)
                .zip(&column[first..])
                .for_each(|(row, &bin)| row[place] = bin);
        }
    }
}

pub static BINS: Scalar = Scalar {
    name: "scorecard_monitor__bins",
    forms: &[&[FACTORS, FIT]],
    returns: || DataType::Struct(fields()),
    run: bins,
    doc: super::predict::DOC,
};

/// The rows of a batch whose first argument is [`BINNED`].
pub fn rows<'a>(batch: &'a Batch) -> Result<impl Iterator<Item = Result<BinnedRow<'a>>>> {
    let Some(bins) = batch.columns[0]
        .as_struct()
        .column_by_name("bins")
        .and_then(|it| it.as_binary_opt::<i64>())
    else {
        invalid!("the rows are not binned")
    };
    Ok((0..bins.len()).map(|row| BinnedRow::read(bins.value(row))))
}
