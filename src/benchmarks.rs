//! The scoring kernel without its parsing and printing, for `benches/kernel.rs`.

use crate::model::{Agenda, Block, Document, Forecast, Model, Workspace};
use crate::numeric::LANES;
use crate::terms::Frame;

pub struct Kernel(Model);

impl Kernel {
    pub fn new(artefact: &str) -> Result<Self, String> {
        Document::parse(artefact.as_bytes()).and_then(Model::alone).map(Self).map_err(|error| error.to_string())
    }

    pub fn instruction_set() -> &'static str {
        crate::numeric::instruction_set_name()
    }

    /// `inputs` holds one account after another, a multiple of eight in all. For each eight, `out` gets their whole
    /// matrices row by row, with the eight values of a cell side by side, as the rest of the program reads them.
    pub fn matrices(&self, inputs: &[f64], months: f64, out: &mut [f64]) {
        let slots = self.0.inputs.len();
        let cells = self.0.states().map_or(0, |states| states.len().pow(2));
        let agenda = Agenda { stops: vec![months], matrix: true, ..Agenda::default() };
        let mut block = Block::new(Frame::new(slots, vec![]));
        let mut workspace = Workspace::default();
        let mut forecast = Forecast::default();
        for (inputs, out) in inputs.chunks(LANES * slots).zip(out.chunks_mut(LANES * cells)) {
            block.len = inputs.len() / slots;
            for (lane, account) in inputs.chunks_exact(slots).enumerate() {
                account.iter().enumerate().for_each(|(slot, value)| block.frame.set_constant(slot, lane, *value));
            }
            self.0.forecast(&agenda, &mut block, &mut workspace, &mut forecast);
            for (cell, values) in out.chunks_exact_mut(LANES).zip(&forecast.matrix[0]) {
                cell.copy_from_slice(&values.0);
            }
        }
    }
}
