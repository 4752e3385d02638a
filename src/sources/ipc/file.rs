//! One Arrow IPC file on this machine, any of whose batches can be read by itself.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::buffer::Buffer;
use arrow::datatypes::SchemaRef;
use arrow::ipc::convert::fb_to_schema;
use arrow::ipc::reader::{FileDecoder, read_footer_length};
use arrow::ipc::{Block, MetadataVersion, root_as_footer};
use arrow::record_batch::RecordBatch;

use crate::sources::error::{Context, Result, fail};
use crate::sources::files::Version;
use crate::sources::scratch::Scratch;

const DAMAGED: &str = "the Arrow file is damaged, or was cut short";
/// The footer's length, and the word ARROW1.
const TRAILER_BYTES: u64 = 10;

#[derive(Debug)]
pub struct IpcFile {
    /// For messages.
    pub name: String,
    pub schema: SchemaRef,
    pub batches: Vec<Block>,
    dictionaries: Vec<Block>,
    format: MetadataVersion,
    path: PathBuf,
    version: Version,
    /// It holds the file, if that is a copy.
    _scratch: Arc<Scratch>,
}

thread_local! {
    static IS_GUARDED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Whether a panic on this thread would be caught by [`guarded`].
#[cfg(feature = "cli")]
pub fn is_guarded() -> bool {
    IS_GUARDED.get()
}

/// Arrow's decoder trusts the offsets in a file's metadata, and panics if they are wrong.
pub fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let before = IS_GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    IS_GUARDED.set(before);
    match outcome {
        Ok(outcome) => outcome,
        Err(_) => fail!("{DAMAGED}"),
    }
}

/// The bytes of a message, or None if its numbers make no sense.
pub fn block_bytes(block: &Block) -> Option<u64> {
    u64::try_from(block.bodyLength()).ok()?.checked_add(u64::try_from(block.metaDataLength()).ok()?)
}

fn read_at(mut file: &File, start: u64, length: u64) -> Result<Buffer> {
    let mut bytes = Vec::with_capacity(length as usize);
    file.seek(SeekFrom::Start(start))?;
    if (file.take(length).read_to_end(&mut bytes)? as u64) < length {
        fail!("{DAMAGED}");
    }
    Ok(Buffer::from_vec(bytes))
}

impl IpcFile {
    pub fn open(name: &str, path: &Path, scratch: &Arc<Scratch>) -> Result<Self> {
        let file = File::open(path)?;
        let version = Version::of_local(&file.metadata()?);
        let Some(end) = version.size.checked_sub(TRAILER_BYTES) else { fail!("{DAMAGED}") };
        let trailer = read_at(&file, end, TRAILER_BYTES)?.as_slice().try_into().unwrap_or_default();
        let start =
            read_footer_length(trailer).ok().and_then(|length| end.checked_sub(length as u64));
        let Some(start) = start else { fail!("{DAMAGED}") };
        let bytes = read_at(&file, start, end - start)?;
        let Some((footer, schema)) =
            root_as_footer(&bytes).ok().and_then(|it| Some((it, it.schema()?)))
        else {
            fail!("{DAMAGED}")
        };
        if !schema.endianness().equals_to_target_endianness() {
            fail!("the Arrow file has the byte order of another kind of machine");
        }
        let [batches, dictionaries]: [Vec<Block>; 2] =
            [footer.recordBatches(), footer.dictionaries()]
                .map(|it| it.into_iter().flatten().copied().collect());
        let ends_at =
            |block: &Block| block_bytes(block)?.checked_add(u64::try_from(block.offset()).ok()?);
        if !batches
            .iter()
            .chain(&dictionaries)
            .all(|block| ends_at(block).is_some_and(|end| end <= start))
        {
            fail!("{DAMAGED}");
        }
        Ok(Self {
            name: name.to_owned(),
            schema: guarded(|| Ok(Arc::new(fb_to_schema(schema))))?,
            batches,
            dictionaries,
            format: footer.version(),
            path: path.to_owned(),
            version,
            _scratch: scratch.clone(),
        })
    }

    /// Gives `each` these columns of these batches.
    pub fn read(
        &self,
        blocks: &[Block],
        columns: Vec<usize>,
        mut each: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.version.check_local(std::fs::metadata(&self.path))?;
        let file = File::open(&self.path)?;
        let bytes =
            |block: &Block| read_at(&file, block.offset() as u64, block_bytes(block).unwrap_or(0));
        let mut decoder =
            FileDecoder::new(self.schema.clone(), self.format).with_projection(columns);
        for block in &self.dictionaries {
            guarded(|| decoder.read_dictionary(block, &bytes(block)?).converted())?;
        }
        for block in blocks {
            let batch = guarded(|| decoder.read_record_batch(block, &bytes(block)?).converted())?;
            self.version.check_local(file.metadata())?;
            batch.into_iter().try_for_each(&mut each)?;
        }
        Ok(())
    }
}
