"""Views: the decoder, cut into one small function for each thing that can be asked of a record or an array.

Where the decoder has a local variable, a view's function has `record['name']`, which `runtime.view` computes when
it is first needed. `outline` lists a record's steps, `forms` declares their functions, `functions` writes them, and
`writer` is the decoder's writer with records and arrays left unread. Everything else is the decoder's own code.
"""
