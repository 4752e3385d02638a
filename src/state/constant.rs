//! A state together with a constant argument. The final stage of an aggregate sees no arguments,
//! so one that its result needs must travel with the state.

use std::sync::Arc;

use super::wire::{Reader, State, Writer};
use crate::base::Result;

#[derive(Default)]
pub struct WithConstant<S> {
    /// None until there is a row.
    pub constant: Option<Arc<str>>,
    pub state: S,
}

impl<S: State> State for WithConstant<S> {
    const SPILLS: bool = S::SPILLS;

    /// The groups of an accumulator share the text, which is left out.
    fn heap_bytes(&self) -> usize {
        self.state.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.slice(self.constant.as_deref().unwrap_or_default().as_bytes());
        self.state.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        let text = input.text()?;
        if self.constant.is_none() && !text.is_empty() {
            self.constant = Some(text.into());
        }
        self.state.read(input)
    }

    fn seal(&mut self) -> Result<()> {
        self.state.seal()
    }
}
