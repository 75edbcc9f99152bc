//! The forms that a reply to SQL can take.

use std::io::{self, Write};
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::header::{ACCEPT, HeaderValue};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parking_lot::Mutex;
use volans_files::output::{self, ARROW_MEDIA_TYPE, Format, RowWriter};
use volans_shared::api::{Column, ColumnType, ErrorReply, PAGES_MEDIA_TYPE, QueryReply};
use volans_shared::{Error, Result};
use volans_sql::Rows;
use volans_sql::types::SqlType;

use crate::http::pages::{self, LAST_LINE};
use crate::results::{self, Frame};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// One [`QueryReply`], with the rows of the last statement.
    Json,
    /// The rows of the last statement.
    Arrow,
    /// The same, as a [`QueryReply`] a line. The last of them has no rows, and tells of the whole.
    Pages,
    /// The [results](crate::results) of all statements.
    Frames,
}

/// Turns one statement's batches into the reply's bytes.
pub(super) struct Encoder {
    form: Form,
    schema: SchemaRef,
    columns: Vec<Column>,
    arrow: Option<RowWriter<'static>>,
    out: Buffer,
    has_rows: bool,
}

/// A writer keeps its sink, so the bytes are taken from a handle beside it.
#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Form {
    pub(super) fn accepted_by(http: &HttpRequest) -> Self {
        let accepts = |form: &Self| {
            let names_it = |accept: &HeaderValue| accept.to_str().is_ok_and(|types| types.contains(form.media_type()));
            http.headers().get_all(ACCEPT).any(names_it)
        };
        [Self::Frames, Self::Arrow, Self::Pages].into_iter().find(accepts).unwrap_or(Self::Json)
    }

    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Arrow => ARROW_MEDIA_TYPE,
            Self::Pages => PAGES_MEDIA_TYPE,
            Self::Frames => results::MEDIA_TYPE,
        }
    }

    /// The last bytes of a reply that has begun. JSON and Arrow have no way to tell of an error there, so it breaks the
    /// connection, and the rows do not seem whole.
    pub(super) fn ending(self, outcome: Result<()>) -> Result<Vec<u8>> {
        let mut last = Vec::new();
        match (self, outcome) {
            (Self::Frames, outcome) => outcome.err().map_or(Frame::End, Frame::Failure).write_to(&mut last)?,
            (Self::Pages, Ok(())) => last = [LAST_LINE, b"\n"].concat(),
            (Self::Pages, Err(error)) => last = format!("{}\n", serde_json::json!(ErrorReply::from(error))).into(),
            (Self::Json | Self::Arrow, outcome) => outcome?,
        }
        Ok(last)
    }
}

impl Encoder {
    /// With no rows, for a last statement that gives none.
    pub(super) fn new(form: Form, rows: Option<&Rows>) -> Result<Self> {
        let schema = Arc::new(rows.map_or_else(arrow_schema::Schema::empty, Rows::schema));
        let mut columns = output::columns(&schema);
        for (column, declared) in columns.iter_mut().zip(rows.map_or(&[][..], Rows::columns)) {
            match declared.ty {
                SqlType::Json | SqlType::Jsonb => column.ty = ColumnType::Json,
                SqlType::Uuid => column.ty = ColumnType::Uuid,
                _ => {}
            }
        }
        let mut encoder = Self { form, schema, columns, arrow: None, out: Buffer::default(), has_rows: false };
        match form {
            Form::Json => {
                let columns = serde_json::to_string(&encoder.columns).map_err(Error::internal)?;
                encoder.out.0.lock().extend(format!(r#"{{"columns":{columns},"rows":["#).bytes());
            }
            Form::Arrow => encoder.arrow = Some(encoder.arrow_writer(encoder.out.clone()).map_err(Error::internal)?),
            Form::Pages => {}
            Form::Frames => Frame::Columns(encoder.columns.clone()).write_to(&mut encoder.out.0.lock())?,
        }
        Ok(encoder)
    }

    /// The bytes that are ready once this batch has been added.
    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<Vec<u8>> {
        if batch.num_rows() > 0 {
            match &mut self.arrow {
                Some(writer) => writer.write_batch(batch).map_err(Error::internal)?,
                None if self.form == Form::Frames => self.write_frame(Some(batch))?,
                None if self.form == Form::Pages => {
                    self.write_page(QueryReply { rows: output::rows(batch, &self.columns)?, ..QueryReply::default() })?;
                }
                None => self.write_json(batch)?,
            }
            self.has_rows = true;
        }
        Ok(self.out.take())
    }

    /// As [`write`](Self::write), but never without bytes: only a write shows that a client has gone.
    pub(super) fn write_live(&mut self, batch: Option<RecordBatch>, notices: Vec<String>) -> Result<Vec<u8>> {
        let batch = batch.filter(|batch| batch.num_rows() > 0);
        if self.form == Form::Frames {
            notices.into_iter().try_for_each(|notice| Frame::Notice(notice).write_to(&mut self.out.0.lock()))?;
            self.write_frame(batch.as_ref())?;
        } else {
            let rows = batch.map(|batch| output::rows(&batch, &self.columns)).transpose()?.unwrap_or_default();
            self.write_page(QueryReply { rows, notices, ..QueryReply::default() })?;
        }
        Ok(self.out.take())
    }

    /// `summary` has all of a JSON reply but its columns and rows.
    pub(super) fn finish(mut self, summary: &QueryReply) -> Result<Vec<u8>> {
        match self.form {
            Form::Json => {
                let mut rest = serde_json::to_value(summary).map_err(Error::internal)?;
                rest.as_object_mut().into_iter().for_each(|all| all.retain(|key, _| key != "columns" && key != "rows"));
                self.out.0.lock().extend(format!("],{}", rest.to_string().trim_start_matches('{')).bytes());
            }
            Form::Arrow => self.arrow.take().map_or(Ok(()), RowWriter::finish).map_err(Error::internal)?,
            Form::Pages => self.write_page(summary.clone())?,
            Form::Frames if self.has_rows => {}
            Form::Frames => self.write_frame(None)?,
        }
        Ok(self.out.take())
    }

    fn arrow_writer<'a>(&self, out: impl Write + Send + 'a) -> io::Result<RowWriter<'a>> {
        RowWriter::for_batches(Format::Arrow, &self.schema, &self.columns, out)
    }

    fn write_frame(&self, batch: Option<&RecordBatch>) -> Result<()> {
        let mut arrow = Vec::new();
        let mut writer = self.arrow_writer(&mut arrow).map_err(Error::internal)?;
        batch
            .map_or(Ok(()), |batch| writer.write_batch(batch))
            .and_then(|()| writer.finish())
            .map_err(Error::internal)?;
        Frame::Rows(arrow).write_to(&mut self.out.0.lock())
    }

    fn write_page(&self, page: QueryReply) -> Result<()> {
        let line = pages::json(&QueryReply { columns: self.columns.clone(), ..page })?;
        self.out.0.lock().extend(line.into_iter().chain([b'\n']));
        Ok(())
    }

    fn write_json(&self, batch: &RecordBatch) -> Result<()> {
        let mut out = self.out.0.lock();
        for (at, row) in output::rows(batch, &self.columns)?.iter().enumerate() {
            if at > 0 || self.has_rows {
                out.push(b',');
            }
            serde_json::to_writer(&mut *out, row).map_err(Error::internal)?;
        }
        Ok(())
    }
}

impl Buffer {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock())
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
