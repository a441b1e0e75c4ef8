"""Showing and saving results. Nothing here changes a figure of an assessment.

- ``result_folder`` writes a result's folder, and ``saved_result`` reads it back. Start there.
- ``page`` renders ``report.html`` from the files in ``templates``. Its parts are the charts of
  ``timeline``, the waveform of ``trace``, the pulse shapes of ``typical`` and ``average_pulse``,
  the tables of ``epochs`` and ``reasons``, the clock time of ``clock``, the CSV files of
  ``downloads`` and the paragraph of ``methods``. ``packing`` encodes their arrays, ``html``
  sets up the templates, and ``template_cache`` keeps them compiled for the command.
- ``sleep`` extends that page for a night, with the close-ups of ``sleep_plots``.
- ``evaluation`` writes the output of an evaluation, with ``record_page``, ``references`` and
  ``score_names``. ``sampling`` writes that of a sampling study.
- ``plotting`` holds what the Matplotlib figures inside pages share.
- ``overview`` gives the few lines for a terminal or notebook, and ``figure`` draws the plot.
"""
