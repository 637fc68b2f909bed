<?xml version="1.0" encoding="UTF-8"?>
<component type="desktop-application">
  <id>org.example.sas.admin</id>
  <name>SAS Admin</name>
  <summary>Format, mount and manage encrypted memory cards</summary>
  <description>
    <p>
      SAS makes memory cards that give away nothing when lost, and open only to approved applications.
      In the console, an administrator keeps keys and policies, formats cards and prepares kiosks.
    </p>
  </description>
  <launchable type="desktop-id">sas-admin.desktop</launchable>
  <url type="homepage">https://example.org/</url>
  <provides>
    <binary>sas-admin</binary>
  </provides>
  <content_rating type="oars-1.1"/>
</component>
