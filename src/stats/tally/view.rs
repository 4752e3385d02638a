//! Walking through a sealed tally in score order.

use super::key::{Counted, Key, MISSING, key_of, score_of};
use super::runs::{Runs, Window, ranges, union};
use crate::stats::error::invalid;
use crate::stats::{Result, Sum, parallel};

/// From this many entries on, windows are prepared on several threads.
const PARALLEL: usize = 1 << 21;

/// The goods and bads at one score.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Level {
    pub score: f64,
    pub goods: f64,
    pub bads: f64,
}

impl Level {
    pub fn rows(&self) -> f64 {
        self.goods + self.bads
    }
}

impl std::ops::AddAssign for Level {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.goods += other.goods;
        self.bads += other.bads;
    }
}

/// The direction of a walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Rising,
    Falling,
}

impl Order {
    pub fn reversed(self) -> Self {
        match self {
            Self::Rising => Self::Falling,
            Self::Falling => Self::Rising,
        }
    }
}

/// The rows of a tally that have a score. What a walk yields depends on the rows alone, not on
/// how they arrived or where they are kept.
pub struct View<'a> {
    classes: [&'a Runs; 2],
    ranges: Vec<(Key, Key)>,
    pub goods: f64,
    pub bads: f64,
    /// The rows without a score, which walks and totals leave out.
    pub missing: Level,
}

impl<'a> View<'a> {
    pub fn new(goods: &'a Runs, bads: &'a Runs) -> Result<Self> {
        let classes = [goods, bads];
        let (goods, bads) = (goods.total(), bads.total());
        if !(goods + bads).is_finite() {
            invalid!("the weights add up to more than a float can hold; scale them down");
        }
        let missing = Level { score: f64::NAN, ..Level::default() };
        Ok(Self { classes, ranges: ranges(&classes), goods, bads, missing })
    }

    /// Sets the rows with the [`MISSING`] key apart.
    pub fn with_missing_apart(mut self) -> Result<Self> {
        self.missing = self.at_key(MISSING)?;
        if self.missing.rows() > 0.0 {
            self.ranges.retain(|&(first, _)| first < MISSING);
            self.ranges.iter_mut().for_each(|(_, last)| *last = (*last).min(MISSING - 1));
            // Summed anew: a difference of real weights would not be exactly 0 for an absent class.
            let (mut goods, mut bads) = (Sum::default(), Sum::default());
            self.steps(Order::Rising, |step| {
                goods += step.goods;
                bads += step.bads;
            })?;
            (self.goods, self.bads) = (goods.value(), bads.value());
        }
        Ok(self)
    }

    pub fn rows(&self) -> f64 {
        self.goods + self.bads
    }

    pub fn has_both_classes(&self) -> bool {
        self.goods > 0.0 && self.bads > 0.0
    }

    /// No fewer than the distinct scores.
    pub fn entries(&self) -> usize {
        self.classes[0].entries() + self.classes[1].entries()
    }

    /// No more than the distinct scores.
    pub fn fewest_levels(&self) -> usize {
        self.classes[0].longest().max(self.classes[1].longest()) / 2
    }

    /// The goods and bads at exactly `score`.
    pub fn at(&self, score: f64) -> Result<Level> {
        self.at_key(key_of(score))
    }

    fn at_key(&self, key: Key) -> Result<Level> {
        let [goods, bads] = self.classes.map(|runs| runs.window((key, key)));
        let nothing = Level { score: score_of(key), ..Level::default() };
        Ok(levels(goods?, bads?).pop().unwrap_or(nothing))
    }

    /// Calls `each` with every distinct score.
    #[inline]
    pub fn levels(&self, order: Order, mut each: impl FnMut(Level)) -> Result<()> {
        self.stretches(order, |window| window.iter().copied().for_each(&mut each))
    }

    /// The same levels, many at a time.
    #[inline]
    pub fn stretches(&self, order: Order, mut each: impl FnMut(&[Level])) -> Result<()> {
        self.windows(order, levels, &mut each)
    }

    /// Like [`Self::levels`], but neighbouring scores without bads come as one level, whose
    /// score means nothing. The ROC curve is the same, and the goods need no merging.
    #[inline]
    pub fn steps(&self, order: Order, mut each: impl FnMut(Level)) -> Result<()> {
        let only_goods = |goods| Level { score: f64::NAN, goods, bads: 0.0 };
        let mut waiting = 0.0;
        self.windows(order, steps, &mut |window| {
            for &step in window {
                if step.bads == 0.0 {
                    waiting += step.goods;
                    continue;
                }
                if waiting > 0.0 {
                    each(only_goods(std::mem::take(&mut waiting)));
                }
                each(step);
            }
        })?;
        if waiting > 0.0 {
            each(only_goods(waiting));
        }
        Ok(())
    }

    fn windows(
        &self,
        order: Order,
        combine: fn(Window, Window) -> Vec<Level>,
        each: &mut dyn FnMut(&[Level]),
    ) -> Result<()> {
        let count = self.ranges.len();
        let produce = |index: usize| {
            let range = self.ranges[if order == Order::Rising { index } else { count - 1 - index }];
            let mut window =
                combine(self.classes[0].window(range)?, self.classes[1].window(range)?);
            if order == Order::Falling {
                window.reverse();
            }
            Ok(window)
        };
        parallel::pipeline(count, self.entries() >= PARALLEL, produce, |window| each(&window))
    }
}

fn levels(goods: Window, bads: Window) -> Vec<Level> {
    let level = |key, goods, bads| Level { score: score_of(key), goods, bads };
    let bads = bads.totals();
    let mut levels = Vec::with_capacity(goods.entries() + bads.len());
    let mut bads = bads.into_iter().peekable();
    goods.for_each_total(|key, total| {
        while let Some(bad) = bads.next_if(|bad| bad.key < key) {
            levels.push(level(bad.key, 0.0, bad.weight));
        }
        let tied = bads.next_if(|bad| bad.key == key).map_or(0.0, |bad| bad.weight);
        levels.push(level(key, total.value(), tied));
    });
    levels.extend(bads.map(|bad| level(bad.key, 0.0, bad.weight)));
    levels
}

/// For each distinct score of the bads, the goods below it and then its own level; last, the
/// goods above them all.
fn steps(goods: Window, bads: Window) -> Vec<Level> {
    let bads = bads.totals();
    let mut steps = Vec::with_capacity(2 * bads.len() + 1);
    for bad in &bads {
        steps.push(Level::default());
        steps.push(Level { score: score_of(bad.key), goods: 0.0, bads: bad.weight });
    }
    steps.push(Level::default());

    // Each part costs a pass over the bads; past some count, merging the parts is cheaper.
    let merge_first = goods.keys.len() * bads.len() > 2 * goods.entries();
    let keys = if merge_first { vec![union(goods.keys)] } else { goods.keys };
    keys.iter().for_each(|part| count_between(part, &bads, &mut steps));
    add_between(&union(goods.counted), &bads, &mut steps);
    steps
}

fn count_between(keys: &[Key], bads: &[Counted], steps: &mut [Level]) {
    const STRIDE: usize = 8;
    let mut rest = keys;
    for (bad, pair) in bads.iter().zip(steps.chunks_exact_mut(2)) {
        let before = rest.len();
        // Counting a fixed stride has no branch to mispredict.
        loop {
            let (below, done) = match rest.first_chunk::<STRIDE>() {
                Some(chunk) => {
                    let below = chunk.iter().filter(|&&key| key < bad.key).count();
                    (below, below < STRIDE)
                }
                None => (rest.iter().filter(|&&key| key < bad.key).count(), true),
            };
            rest = &rest[below..];
            if done {
                break;
            }
        }
        pair[0].goods += (before - rest.len()) as i64 as f64;
        while let Some((_, after)) = rest.split_first().filter(|&(&key, _)| key == bad.key) {
            pair[1].goods += 1.0;
            rest = after;
        }
    }
    steps[2 * bads.len()].goods += rest.len() as f64;
}

fn add_between(mut entries: &[Counted], bads: &[Counted], steps: &mut [Level]) {
    for (index, step) in steps.iter_mut().enumerate() {
        if entries.is_empty() {
            return;
        }
        let end = bads.get(index / 2).map_or(Key::MAX, |bad| bad.key + (index % 2) as Key);
        let count = entries.iter().take_while(|entry| entry.key < end).count();
        step.goods += Sum::of(entries[..count].iter().map(|entry| entry.weight)).value();
        entries = &entries[count..];
    }
}
