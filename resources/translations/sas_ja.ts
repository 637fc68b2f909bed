<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE TS>
<TS version="2.1" language="ja" sourcelanguage="en">
  <context>
    <name>SAS</name>
    <message>
      <source>Cancel</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Cancelled</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Checking</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Computing checksums</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Copying</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Dismiss</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Filling with random data</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Finishing</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>It can't be written to</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>It is in use</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Not found</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Not permitted</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Progress</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Repairing</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Something that SAS needs isn't available</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Stored data is damaged</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>That can't be used as it is</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>That didn't work</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>That name is taken</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>The card failed or was removed</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>The key, passphrase, PIN or code doesn't fit</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>There isn't enough space</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>This is an older copy</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Verifying</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{hours} h {minutes} min left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{minutes} min left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{seconds} s left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>…and {count} more</source>
      <translation type="unfinished"></translation>
    </message>
  </context>
</TS>
